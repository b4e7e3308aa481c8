import { randomBytes } from "node:crypto";

/** One run of the store, and the last position before it. */
export interface Epoch {
  id: string;
  start: number;
}

const MAX_EPOCHS = 100;

/**
 * Names positions of the store for clients that resume. A cursor carries the run that gave it out,
 * because a repo restored from a backup gives the same positions to other records.
 */
export class Cursors {
  readonly epochs: Epoch[];
  readonly #current = randomBytes(6).toString("base64url");

  constructor(earlier: Epoch[], seq: number) {
    this.epochs = [...earlier.slice(1 - MAX_EPOCHS), { id: this.#current, start: seq }];
  }

  at(seq: number): string {
    return `${this.#current}:${seq}`;
  }

  /** The last position that the cursor's holder is sure to know. 0 for a foreign cursor. */
  position(cursor: string): number {
    const [, id, seq] = /^(.+):(\d{1,14})$/.exec(cursor) ?? [];
    const index = this.epochs.findIndex((epoch) => epoch.id === id);
    return index === -1 ? 0 : Math.min(Number(seq), this.epochs[index + 1]?.start ?? Infinity);
  }
}
