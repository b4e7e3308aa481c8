import { brief, count, date, element, number, size } from "../status/text.js";
import { ban, takeDown } from "./actions.js";
import {
  authorLink,
  button,
  buttons,
  card,
  field,
  form,
  go,
  link,
  meter,
  Notice,
  Table,
} from "./parts.js";
import { call } from "./session.js";

const LIMIT = 10;

/** The two tables of one measure. */
function ranking(title, heading, format) {
  const amounts = ({ amount, share }) => [brief(format(amount)), meter(share)];
  const authors = new Table(["Author", heading, "Share", ""], (rank) => [
    authorLink(rank.name),
    ...amounts(rank),
    buttons(
      button("Ban", () => ban("author", rank.name)),
      button("Take down", () => takeDown("author", rank.name)),
    ),
  ]);
  const prefixes = new Table(["Prefix", heading, "Share", ""], (rank) => [
    link("top", { prefix: rank.name }, rank.name),
    ...amounts(rank),
    buttons(
      button("Records", () => go("records", { prefix: rank.name })),
      button("Take down", () => takeDown("prefix", rank.name)),
    ),
  ]);
  const notice = new Notice();
  return {
    notice,
    element: card(title, notice.element, element("div", "pair", authors.element, prefixes.element)),
    show(top, summary) {
      const shares = (ranks) => ranks.map((rank) => ({ ...rank, share: rank.amount / top.total }));
      authors.show(shares(top.authors));
      prefixes.show(shares(top.prefixes));
      notice.say(
        top.slack > 0 ? `${summary} Amounts may be up to ${format(top.slack)} too low.` : summary,
      );
    },
  };
}

export function top({ prefix }, signal) {
  const bytes = ranking("By bytes held", "Size", size);
  bytes.notice.say("Counting…");
  bytes.notice.attempt(async () => {
    for (let resume = false, complete = false; !complete && !signal.aborted; resume = true) {
      const answer = await call("top-bytes", { prefix, limit: LIMIT, resume });
      complete = answer.complete;
      const sum = `${size(answer.total)} in ${count(answer.keys, "key")}`;
      bytes.show(answer, complete ? `${sum}.` : `Counting: ${sum} so far…`);
    }
  });

  const writes = ranking("By recent writes", "Writes", number);
  writes.notice.attempt(async () => {
    const answer = await call("top-writes", { prefix, limit: LIMIT });
    const since = answer.since === null ? "the node started" : date(answer.since);
    writes.show(answer, `${count(answer.total, "write")} since ${since}.`);
  });

  const search = form([field("prefix", "Only keys that start with…", prefix)], "Count", (query) =>
    go("top", query),
  );
  return [search, bytes.element, writes.element];
}
