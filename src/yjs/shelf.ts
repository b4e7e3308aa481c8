import * as Y from "yjs";
import type { Client } from "../client/client.js";
import { ToolDbError } from "../client/errors.js";
import type { SignedRecord } from "../record/record.js";
import { codeOf, messageOf } from "../util/errors.js";
import { fromPieces, isPiece, randomName, toPieces, wholes, type Piece } from "./pieces.js";

/** Where a document's records are. */
export interface Place {
  db: Client;
  prefix: string;
  userNamespaced: boolean;
}

type Shown = SignedRecord<Piece> & { pending?: boolean };

/** What a record takes besides its update: key, address, hash and signature. */
const RECORD_BYTES = 450;
const OWN_NAME = /\/y\/([\da-f]{12}-\d+)$/;

/**
 * A document's records. A key is written by one provider only, so that no edit overwrites another.
 * Any provider may delete a record, once a snapshot that holds its update is on a node's disk.
 */
export class Shelf {
  /** The whole updates that are stored, and that the document has been given. */
  #updates: Shown[][] = [];
  /** What was last read from each update's first key. */
  #read = new Map<string, { text: string; sound: boolean }>();
  readonly #session = randomName();
  #names = 0;
  /** Our keys that may hold what no snapshot of ours does, and those that are free again. */
  #taken: string[] = [];
  #free: string[] = [];

  constructor(
    private readonly place: Place,
    private readonly report: (error: unknown) => void,
  ) {}

  /** Takes all the records under the prefix, and gives the updates that are new among them. */
  read(records: readonly SignedRecord[]): Uint8Array[] {
    const ours = records.filter((record): record is Shown => this.#holds(record));
    const [known, fresh] = [this.#read, [] as Uint8Array[]];
    this.#read = new Map();
    this.#updates = wholes(ours).filter((parts) => {
      const { k, v } = parts[0] as Shown;
      const text = v.part?.[0] ?? v.update;
      let state = known.get(k);
      if (state?.text !== text) {
        const update = this.#decode(parts);
        if (update) fresh.push(update);
        state = { text, sound: update !== undefined };
      }
      this.#read.set(k, state);
      return state.sound;
    });
    return fresh;
  }

  /** The bytes of the largest snapshot, and those of all records that are no snapshot. */
  sizes(): { snapshot: number; loose: number } {
    const sizes = { snapshot: 0, loose: 0 };
    for (const parts of this.#updates) {
      const bytes = parts.reduce((sum, { v }) => sum + v.update.length + RECORD_BYTES, 0);
      if (parts[0]?.v.snapshot) sizes.snapshot = Math.max(sizes.snapshot, bytes);
      else sizes.loose += bytes;
    }
    return sizes;
  }

  /** A key of ours that holds nothing of worth. Keys are used again, so that deleted ones stay few. */
  takeKey(): string {
    const key = this.#free.pop() ?? `${this.place.prefix}${this.#session}-${this.#names++}`;
    this.#taken.push(key);
    return key;
  }

  /** Writes an update at `key`, and if it is large at further keys too. */
  async write(key: string, update: Uint8Array, snapshot = false): Promise<void> {
    const { db, userNamespaced } = this.place;
    const ends = await Promise.allSettled(
      toPieces(update, snapshot).map((piece, index) =>
        db.putData(index === 0 ? key : this.takeKey(), piece, userNamespaced, { replace: true }),
      ),
    );
    const failed = ends.find((end) => end.status === "rejected");
    if (failed === undefined) return;
    const orphans = ends.flatMap((end) => (end.status === "fulfilled" ? [end.value.data] : []));
    // The parts that wait in a closed client's outbox are still sent.
    if (codeOf(failed.reason) !== "Closed") await this.#delete(orphans).catch(() => {});
    throw failed.reason;
  }

  /** Replaces all that has been read with `state`, which must hold it and all that we wrote. */
  async compact(state: Uint8Array): Promise<void> {
    const covered = this.#updates.flat();
    const taken = this.#taken.splice(0);
    await this.write(this.takeKey(), state, true);
    await this.#delete(covered.filter(({ pending }) => !pending));
    this.#free.push(...taken);
  }

  /** Each deletion is just newer than the record that was seen, so a rewrite of its key wins. */
  async #delete(records: SignedRecord[]): Promise<void> {
    const { db, prefix, userNamespaced } = this.place;
    await Promise.all(
      records.map(({ k, t }) =>
        db.putData(prefix + OWN_NAME.exec(k)?.[1], null, userNamespaced, { time: t + 1 }),
      ),
    );
  }

  #holds({ k, v }: SignedRecord): boolean {
    const name = OWN_NAME.exec(k)?.[1];
    return name !== undefined && k.endsWith(this.place.prefix + name) && isPiece(v);
  }

  /** Yjs applies an update as it parses it, so a broken one must not get that far. */
  #decode(parts: Shown[]): Uint8Array | undefined {
    try {
      const update = fromPieces(parts.map(({ v }) => v));
      Y.decodeUpdate(update);
      return update;
    } catch (error) {
      const { k, a } = parts[0] as Shown;
      this.report(
        new ToolDbError("InvalidData", `${a} wrote no Yjs update (${messageOf(error)})`, k),
      );
    }
  }
}
