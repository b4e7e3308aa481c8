// The pieces that the console's views are made of. Like the status page, they only make text nodes.
import { element, show, visible } from "../status/text.js";

const REFRESH_MS = 2000;

export const card = (title, ...children) =>
  element("section", "card", element("h2", "", title), ...children);

export function button(label, onClick, className = "") {
  const made = Object.assign(element("button", className, label), { type: "button" });
  made.addEventListener("click", onClick);
  return made;
}

export const buttons = (...children) => element("div", "buttons", ...children.filter(Boolean));

/** A link to a view. */
export function link(view, params, label) {
  const href = `#${view}?${new URLSearchParams(params)}`;
  return Object.assign(element("a", "mono", visible(label)), { href });
}

/** An author, cut short, as a link to their records. */
export function authorLink(author) {
  const label = author.length > 16 ? `${author.slice(0, 8)}…${author.slice(-6)}` : author;
  const made = link("records", { author }, label);
  made.title = visible(author);
  made.classList.add("brief");
  return made;
}

export function field(name, label, value = "") {
  const settings = { name, value, placeholder: label, ariaLabel: label };
  return Object.assign(element("input", "mono"), settings, {
    autocomplete: "off",
    spellcheck: false,
  });
}

/** Gives `onSubmit` the fields that are filled in. */
export function form(children, label, onSubmit) {
  const made = element("form", "", ...children, element("button", "", label));
  made.addEventListener("submit", (event) => {
    event.preventDefault();
    onSubmit(Object.fromEntries([...new FormData(made)].filter(([, value]) => value !== "")));
  });
  return made;
}

/** Goes to a view, or draws it anew if it is the one shown. */
export function go(view, params) {
  const before = location.hash;
  location.hash = `${view}?${new URLSearchParams(params)}`;
  if (location.hash === before) redraw();
}

export const redraw = () => dispatchEvent(new Event("hashchange"));

export function meter(share) {
  const made = element("meter", "");
  return Object.assign(made, { value: share, ariaLabel: `${Math.round(share * 100)}%` });
}

/** A line of text under a form. `attempt` puts what goes wrong there. */
export class Notice {
  element = Object.assign(element("p", "notice"), { role: "status" });

  say(text, tone = "") {
    this.element.className = `notice ${tone}`;
    if (this.element.textContent !== visible(text)) this.element.textContent = visible(text);
  }

  async attempt(work) {
    try {
      await work();
    } catch (error) {
      this.say(error.message, "bad");
    }
  }
}

/** On a narrow screen each row becomes a block, and each cell shows its heading. */
export class Table {
  #body = element("tbody", "");

  constructor(headings, cellsOf) {
    const head = element("tr", "", ...headings.map((heading) => element("th", "", heading)));
    this.element = element("table", "", element("thead", "", head), this.#body);
    this.element.hidden = true;
    this.row = (item) => {
      const cells = cellsOf(item).map((content) => element("td", "", content));
      cells.forEach((cell, column) => (cell.dataset.heading = headings[column]));
      return element("tr", "", ...cells);
    };
  }

  show(items) {
    this.element.hidden = items.length === 0;
    show(this.#body, items, this.row);
  }
}

/** Runs `refresh` until the view is left. It rests while `table` is in use, so no row moves away. */
export async function keepFresh(signal, notice, table, refresh) {
  const inUse = "button:hover, a:hover, :focus-visible";
  while (!signal.aborted) {
    if (!document.hidden && !table.element.querySelector(inUse)) await notice.attempt(refresh);
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}
