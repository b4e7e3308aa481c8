import { brief, count, date, size, visible } from "../status/text.js";
import { ban, showRecord, takeDown } from "./actions.js";
import { authorLink, button, buttons, card, field, form, go, Notice, Table } from "./parts.js";
import { call } from "./session.js";

const PAGE_ROWS = 50;

export function records({ prefix, author }, signal) {
  const notice = new Notice();
  const table = new Table(["Key", "Size", "Written", "Author", ""], (row) => [
    button(visible(row.key), () => showRecord(row.key), "plain mono"),
    brief(size(row.bytes)),
    brief(date(row.time)),
    authorLink(row.author),
    buttons(
      row.key.startsWith("==") &&
        button("Free name", () => takeDown("key", row.key, { release: true })),
      button("Take down", () => takeDown("key", row.key)),
    ),
  ]);
  const more = button("Show more", () => notice.attempt(load), "wide");
  const rows = [];
  let next;
  let searched = 0;

  async function load() {
    more.hidden = true;
    const wanted = rows.length + PAGE_ROWS;
    do {
      const page = await call("records", {
        prefix,
        author,
        after: next,
        limit: wanted - rows.length,
      });
      rows.push(...page.rows);
      next = page.next;
      table.show(rows);
      notice.say(`Searching: ${count((searched += page.searched), "key")} so far…`);
    } while (next !== null && rows.length < wanted && !signal.aborted);
    notice.say(rows.length === 0 ? "No record matches." : "");
    more.hidden = next === null;
  }

  notice.attempt(load);
  const fields = [
    field("prefix", "Keys that start with…", prefix),
    field("author", "Author", author),
  ];
  return card(
    "Records",
    form(fields, "Search", (query) => go("records", query)),
    buttons(
      prefix && button("Take down this prefix", () => takeDown("prefix", prefix)),
      prefix?.startsWith("==") &&
        button("Free this name", () => takeDown("key", prefix, { release: true })),
      author && button("Take down this author", () => takeDown("author", author)),
      author && button("Ban this author", () => ban("author", author)),
    ),
    notice.element,
    table.element,
    more,
  );
}
