// All that the page shows becomes a text node here. Nothing is ever parsed as markup.

export const byId = (id) => document.getElementById(id);

/** An element with children, of which strings become text. */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Spells out characters that are invisible, or that turn the text around them backwards. */
export function visible(text) {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export const mono = (text) => element("span", "mono", visible(text));
export const brief = (text) => element("span", "brief muted", visible(text));
export const badge = (tone, text) => element("span", `badge ${tone}`, text);

const shown = new WeakMap();

/** Redraws `parent` only if `data` has changed, so that selected text stays selected. */
export function show(parent, data, draw) {
  const json = JSON.stringify(data);
  if (shown.get(parent) === json) return;
  shown.set(parent, json);
  parent.replaceChildren(...data.flatMap(draw));
}

/** Fills a `dl` with `[name, text or lines, class]`. A fact without text is left out. */
export function showFacts(list, facts) {
  show(
    list,
    facts.filter(([, text]) => text),
    ([name, text, className]) => [
      element("dt", "", name),
      element("dd", className, [text].flat().map(visible).join("\n")),
    ],
  );
}

export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(bytes || 1) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

export function duration(seconds) {
  const [days, hours, minutes] = [86400, 3600, 60].map((unit) => Math.floor(seconds / unit));
  if (days > 0) return `${days} d ${hours % 24} h`;
  if (hours > 0) return `${hours} h ${minutes % 60} min`;
  return minutes > 0 ? `${minutes} min` : `${seconds} s`;
}

export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

export const date = (time) =>
  new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });

const PATIENCE_MS = 5000;

/** Reads one of the admin port's JSON routes. */
export async function ask(route, params = {}) {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const response = await fetch(`api/${route}?${new URLSearchParams(params)}`, { signal });
  if (!response.ok) throw new Error(`the node answered with status ${response.status}`);
  return response.json();
}
