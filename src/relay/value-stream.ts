import { setImmediate as nextTurn } from "node:timers/promises";

type Values = AsyncIterable<unknown> | Iterable<unknown>;

/** What all streams together may still hold for callers who have not asked for it yet. */
export interface ReadAhead {
  spareBytes: number;
}

export interface StreamComponents {
  /** Aborting it ends the stream. */
  control: AbortController;
  /** A value as JSON. What it throws ends the stream. */
  encode: (value: unknown) => string;
  readAhead: ReadAhead;
}

const PAGE_VALUES = 256;
const PAGE_BYTES = 256 * 1024;

/** Whether it is a generator, or anything else that `for await` alone can read. */
export function isStreamable(result: unknown): result is Values {
  if (typeof result !== "object" || result === null) return false;
  return Symbol.asyncIterator in result || (Symbol.iterator in result && "next" in result);
}

/** A generator's values in pages. The generator runs at most one page ahead of its reader. */
export class ValueStream {
  /** Resolves once it holds nothing, and will give nothing more. */
  readonly closed: Promise<void>;
  #page: string[] = [];
  #bytes = 0;
  #end: { error?: unknown } | undefined;
  #close = (): void => {};
  #wakeReader: (() => void) | undefined;
  #wakeGenerator: (() => void) | undefined;

  constructor(
    values: Values,
    private readonly components: StreamComponents,
  ) {
    const iterator =
      Symbol.asyncIterator in values ? values[Symbol.asyncIterator]() : values[Symbol.iterator]();
    this.closed = new Promise((resolve) => (this.#close = resolve));
    const { signal } = components.control;
    const cancel = (): void => {
      this.#finish({ error: signal.reason }, iterator);
      this.#take();
    };
    if (signal.aborted) cancel();
    else signal.addEventListener("abort", cancel);
    this.#generate(iterator).catch((error: unknown) => this.#finish({ error }, iterator));
  }

  /** The next values, each as JSON, once there are any. Rejects, after them, if the stream failed. */
  async next(): Promise<{ values: string[]; more: boolean }> {
    if (this.#page.length === 0 && !this.#end) {
      await new Promise<void>((resolve) => {
        this.#wakeReader = resolve;
        this.#wakeGenerator?.();
      });
    }
    // Values that are ready at once share a page, and other callers get a turn.
    await nextTurn();
    const [end, values] = [this.#end, this.#take()];
    const failed = end !== undefined && "error" in end;
    if (failed && values.length === 0) throw end.error;
    return { values, more: end === undefined || failed };
  }

  /** All values as one JSON list. */
  async all(maxBytes: number): Promise<string> {
    const pages: string[] = [];
    for (let bytes = 1, more = true, values; more;) {
      ({ values, more } = await this.next());
      if (values.length === 0) continue;
      pages.push(values.join());
      bytes += Buffer.byteLength(pages.at(-1) ?? "") + 1;
      if (bytes <= maxBytes) continue;
      const error = new Error(`the result is over ${maxBytes} bytes`);
      this.components.control.abort(error);
      throw error;
    }
    return `[${pages.join()}]`;
  }

  async #generate(iterator: AsyncIterator<unknown> | Iterator<unknown>): Promise<void> {
    const { encode, readAhead } = this.components;
    while (!this.#end) {
      const full = this.#page.length >= PAGE_VALUES || this.#bytes >= PAGE_BYTES;
      if (!this.#wakeReader && (full || readAhead.spareBytes <= 0)) {
        await new Promise<void>((resolve) => (this.#wakeGenerator = resolve));
        continue;
      }
      const step = await iterator.next();
      if (step.done || this.#end) return this.#finish({});
      const json = encode(step.value);
      this.#page.push(json);
      this.#bytes += json.length;
      readAhead.spareBytes -= json.length;
      this.#wakeReader?.();
      this.#wakeReader = undefined;
    }
  }

  #take(): string[] {
    this.components.readAhead.spareBytes += this.#bytes;
    this.#bytes = 0;
    this.#wakeGenerator?.();
    if (this.#end) this.#close();
    return this.#page.splice(0);
  }

  /** An `unfinished` iterator is told to return, so that its `finally` runs. */
  #finish(end: { error?: unknown }, unfinished?: AsyncIterator<unknown> | Iterator<unknown>): void {
    if (this.#end && this.#page.length === 0) return;
    this.#end = end;
    this.#wakeReader?.();
    new Promise((resolve) => resolve(unfinished?.return?.())).catch(() => {});
  }
}
