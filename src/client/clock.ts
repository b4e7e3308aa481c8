import type { PongMessage } from "../protocol/messages.js";
import type { Saved } from "./storage.js";

/** Clocks this close count as one. */
export const CLOSE_ENOUGH_MS = 250;
const JUMP_MS = 2000;

/** The node's time, as this device's clock and how far that is off. */
export class Clock {
  #offset = 0;
  #ping = { id: "", at: 0 };
  /** The wall clock less the steady one, at the last pong. It moves when the clock is set. */
  #origin = 0;
  #lastKey = { time: 0, count: 0 };

  constructor(private readonly saved: Saved) {
    saved.follow("clock", (rows, loaded) => {
      if (loaded) this.#offset = Number(rows[0]?.[1]) || 0;
    });
  }

  /** The node's time when the device's clock read `local`. */
  now(local = Date.now()): number {
    return local + this.#offset;
  }

  /** Whether the device's clock was set, or the device slept, since the last pong. */
  get jumped(): boolean {
    return Math.abs(Date.now() - performance.now() - this.#origin) > JUMP_MS;
  }

  pinged(id: string): void {
    this.#ping = { id, at: performance.now() };
  }

  ponged({ id, time }: PongMessage): void {
    if (id !== this.#ping.id) return;
    this.#origin = Date.now() - performance.now();
    if (typeof time !== "number") return;
    // The node read its clock at some moment between our ping and its pong.
    const margin = (performance.now() - this.#ping.at) / 2;
    const guess = Math.round(time + margin - Date.now());
    const fits = (offset: number): boolean => Math.abs(offset - guess) <= margin + CLOSE_ENOUGH_MS;
    const offset = [0, this.#offset].find(fits) ?? guess;
    if (offset !== this.#offset) this.saved.set("clock/offset", (this.#offset = offset));
  }

  /** Letters and digits that sort by time, and after all that this client made before. */
  uniqueName(): string {
    const last = this.#lastKey;
    const time = Math.max(this.now(), last.time + (last.count === 36 ** 2 - 1 ? 1 : 0));
    const count = time === last.time ? last.count + 1 : 0;
    this.#lastKey = { time, count };
    const digits = (value: number, length: number): string =>
      value.toString(36).padStart(length, "0");
    const random = [...crypto.getRandomValues(new Uint32Array(2))].map((part) => digits(part, 7));
    return digits(time, 9) + digits(count, 2) + random.join("");
  }
}
