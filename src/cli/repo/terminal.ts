// What the repo commands show: lines of text, and a progress bar below them on a terminal.
import type { Progress } from "../../repo/progress.js";
import { neverBlock } from "../../util/never-block.js";
import { printable } from "../../util/printable.js";
import { columns } from "../format.js";

const REDRAW_MS = 100;
const BAR_WIDTH = 24;
const CLEAR_LINE = "\r\x1b[K";

/** Draws when it is advanced, not on a timer, since a job may keep the event loop busy. */
class ProgressBar implements Progress {
  #label = "";
  #total: number | undefined;
  #done = 0;
  #drawnAt = 0;
  #visible = false;

  begin(label: string, total?: number): void {
    [this.#label, this.#total, this.#done] = [label, total, 0];
    this.#draw();
  }

  advance(units = 1): void {
    this.#done += units;
    if (performance.now() > this.#drawnAt + REDRAW_MS) this.#draw();
  }

  clear(): void {
    if (this.#visible) process.stderr.write(CLEAR_LINE);
    this.#visible = false;
  }

  #draw(): void {
    this.#drawnAt = performance.now();
    if (!process.stderr.isTTY || process.env.TERM === "dumb") return;
    let state = this.#done.toLocaleString("en");
    if (this.#total !== undefined) {
      const share = Math.min(1, this.#done / Math.max(1, this.#total));
      const bar = "#".repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, "-");
      state = `[${bar}] ${Math.floor(share * 100)}%`;
    }
    const line = `${this.#label} ${state}`.slice(0, (process.stderr.columns || 80) - 1);
    process.stderr.write(CLEAR_LINE + line);
    this.#visible = true;
  }
}

export const NO_PROGRESS: Progress = { begin() {}, advance() {} };

const bar = new ProgressBar();

/** Runs a job with a progress bar, which is gone when the job ends, however it ends. */
export async function withProgress<T>(job: (progress: Progress) => Promise<T>): Promise<T> {
  // A job may hold a snapshot of a running node's store, and must not wait for a terminal.
  for (const stream of [process.stdout, process.stderr]) neverBlock(stream);
  try {
    return await job(bar);
  } finally {
    bar.clear();
  }
}

/** Makes room for a line that is not printed here. The bar comes back as the job advances. */
export function clearProgress(): void {
  bar.clear();
}

/** Prints a line of a command's result. */
export function say(line: string): void {
  print(process.stdout, line);
}

/** Prints a line that is no part of the result: a refusal, a warning or a hint. */
export function warn(line: string): void {
  print(process.stderr, line);
}

/** Prints rows with their columns aligned. */
export function sayTable(rows: string[][]): void {
  for (const line of columns(rows)) say(line);
}

export function sayJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, null, 2)}\n`);
}

/** Resolves once all that was printed has left the process, so that a slow reader costs no memory. */
export async function drained(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
  }
}

function print(stream: NodeJS.WriteStream, line: string): void {
  bar.clear();
  // A reader that has left, such as `head`, must not end a job halfway.
  if (stream.listenerCount("error") === 0) stream.on("error", () => {});
  stream.write(`${printable(line)}\n`);
}
