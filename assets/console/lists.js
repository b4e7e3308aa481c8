// The views that are one table each, and follow the node.
import { badge, brief, clock, count, date, mono, number, size, visible } from "../status/text.js";
import { ban } from "./actions.js";
import {
  authorLink,
  button,
  buttons,
  card,
  field,
  form,
  keepFresh,
  meter,
  Notice,
  redraw,
  Table,
} from "./parts.js";
import { call } from "./session.js";

const LIMIT = 200;

/** `method` answers with a list of its own name. `summary` gives the words above the table. */
function list(method, table, summary, signal) {
  const notice = new Notice();
  keepFresh(signal, notice, table, async () => {
    const answer = await call(method, { limit: LIMIT });
    table.show(answer[method]);
    notice.say(summary(answer[method].length, answer));
  });
  return [notice.element, table.element];
}

const banAddress = (address) => address && button("Ban address", () => ban("address", address));

export function clients(_params, signal) {
  const headings = ["Address", "Transport", "Since", "Messages", "Subscriptions", "Unsent", ""];
  const table = new Table(headings, (client) => [
    mono(client.address),
    brief(client.transport),
    brief(date(client.since)),
    number(client.messages),
    number(client.subscriptions),
    brief(size(client.unsentBytes)),
    buttons(banAddress(client.address)),
  ]);
  const summary = (shown, { total }) =>
    shown < total
      ? `The busiest ${shown} of ${number(total)}.`
      : `${count(total, "client")} connected.`;
  return card("Clients", ...list("clients", table, summary, signal));
}

export function refusals(_params, signal) {
  const headings = ["Time", "Result", "Key", "Reason", "Claimed author", "From", ""];
  const table = new Table(headings, ({ time, result, key, reason, author, source, from }) => [
    brief(clock(time)),
    badge("bad", result),
    mono(key),
    visible(reason),
    author && authorLink(author),
    brief(source === "client" ? from : `${source} …${from.slice(-8)}`),
    buttons(source === "client" && banAddress(from)),
  ]);
  const summary = (shown) =>
    shown === 0
      ? "No put has been refused since the node started."
      : "Anyone can put another's name on a record that is then refused.";
  return card("Recent refusals", ...list("refusals", table, summary, signal));
}

export function limits(_params, signal) {
  const table = new Table(["Name", "Limit", "In use", "Share"], ({ name, limit, used }) => {
    const format = name.endsWith("Bytes")
      ? size
      : (n) => number(n) + (name.endsWith("Ms") ? " ms" : "");
    const share = used !== null && limit > 0 && meter(used / limit);
    if (share) Object.assign(share, { low: 0.7, high: 0.9, optimum: 0 });
    return [
      mono(name),
      limit === 0 ? "none" : format(limit),
      used === null ? "" : format(used),
      share || "",
    ];
  });
  const summary = () => "A limit on each connection or address shows the one that uses most.";
  return card("Limits", ...list("limits", table, summary, signal));
}

export function bans(_params, signal) {
  const notice = new Notice();
  const change = (method, target) => notice.attempt(() => call(method, { target }).then(redraw));
  const table = new Table(["Banned", "Kind", "Since", ""], ({ target, kind, since }) => [
    mono(target),
    brief(kind),
    brief(date(since)),
    buttons(button("Lift", () => change("unban", target))),
  ]);
  const input = Object.assign(field("target", "Address, range or author"), {
    required: true,
  });
  return card(
    "Bans",
    form([input], "Ban", ({ target }) => change("ban", target.trim())),
    notice.element,
    ...list("bans", table, (shown) => (shown === 0 ? "Nobody is banned." : ""), signal),
  );
}
