// The reply to `list`: records as they were signed, for clients that verify them.
import type { ListMessage } from "../protocol/messages.js";
import { digestOf } from "../record/range.js";
import type { Frame } from "../relay/frames.js";
import { walkPage } from "../relay/list.js";
import type { Relay } from "../relay/relay.js";
import type { Held } from "../store/store.js";
import { andThen, type Maybe, type Steps } from "../util/maybe.js";
import { RecordList } from "./record-list.js";

export function* listReply(
  relay: Pick<Relay, "store" | "reads" | "config">,
  { id, key: prefix, since, after, before, limit, reverse, deleted }: ListMessage,
): Steps<Frame> {
  const { store, reads } = relay;
  const cursor = store.cursors.at(store.seq);
  const known = store.cursors.position(since ?? "");
  const list = new RecordList();
  const ids: string[] = [];
  const { replyBytes } = relay.config.limits;
  let large: string[] | undefined;
  const take = (held: Held, listed: boolean): Maybe<number> =>
    andThen(reads.rows(held, replyBytes), (rows) => {
      if (rows.length > 0 && rows.at(-1)?.head.seq !== held.newest.seq) {
        large = [held.key];
        return replyBytes;
      }
      const before = list.length;
      let passed = 0;
      for (const { head, json } of rows) {
        // A client that holds an earlier page is told of the deletions since.
        if (head.seq > known && (listed || known > 0)) list.add(json, !head.vouched);
        else passed += json.length;
        if (listed && since) ids.push(head.id);
      }
      return list.length - before + passed;
    });

  // On the wire, null stands for a field that is left out.
  const last = yield* walkPage(
    relay,
    {
      prefix,
      after: after ?? undefined,
      before: before ?? undefined,
      limit: limit ?? undefined,
      reverse: reverse === true,
      deleted,
    },
    take,
  );
  const digest = since ? digestOf(ids) : undefined;
  return list.toFrame(id, { type: "listAck", large, last, cursor, digest });
}
