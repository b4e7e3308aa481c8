// Keeps a slow reader of an export from holding a snapshot. While one is open, a running node can
// reuse no page that it frees, and each small write grows its store by tens of kilobytes.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { statSync } from "node:fs";
import { open, statfs, unlink, type FileHandle } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Writable } from "node:stream";
import { messageOf } from "../../util/errors.js";
import { warn } from "./terminal.js";

const WATCH_MS = 50;
/** The temporary folder may be on the node's own disk. */
const RESERVE_BYTES = 256 * 1024 * 1024;
const READ_BYTES = 256 * 1024;

/** Writes to a reader at its pace, and to a temporary file once waiting for it would cost a store. */
export class Spool {
  readonly #grown = new AbortController();
  readonly #watch: NodeJS.Timeout;
  #file: FileHandle | undefined;
  #bytes = 0;
  #gaveUp = false;
  #failure: Error | undefined;

  constructor(
    private readonly reader: Writable,
    storeFile: string,
  ) {
    reader.on("error", (error) => (this.#failure ??= error));
    const sizeNow = (): number => statSync(storeFile, { throwIfNoEntry: false })?.size ?? 0;
    const size = sizeNow();
    this.#watch = setInterval(() => sizeNow() > size && this.#grown.abort(), WATCH_MS).unref();
  }

  async write(chunk: string): Promise<void> {
    if (this.#gaveUp) return this.#send(chunk);
    if (!this.#file && (await this.#hasRoom(this.#grown.signal)))
      return void this.reader.write(chunk);
    try {
      await this.#keep(Buffer.from(chunk));
    } catch (error) {
      warn(
        `warning: The node's store grows while this waits for its reader, since ${tmpdir()} cannot take the rest (${messageOf(error)}). Read on, or set TMPDIR to a folder with room.`,
      );
      this.#gaveUp = true;
      await this.#sendKept();
      await this.#send(chunk);
    }
  }

  /** Call it once the snapshot is closed. Resolves when the reader has been given everything. */
  async end(): Promise<void> {
    clearInterval(this.#watch);
    await this.#sendKept();
    await new Promise((resolve) => this.reader.write("", resolve));
    if (this.#failure) throw this.#failure;
  }

  async #keep(bytes: Buffer): Promise<void> {
    const { bavail, bsize } = await statfs(tmpdir());
    if (bavail * bsize < RESERVE_BYTES) throw new Error("it is nearly full");
    if (this.#file === undefined) {
      const path = join(tmpdir(), `tooldb-export-${randomUUID()}`);
      this.#file = await open(path, "wx+", 0o600);
      await unlink(path);
    }
    await this.#file.appendFile(bytes);
    this.#bytes += bytes.length;
  }

  async #sendKept(): Promise<void> {
    const file = this.#file;
    if (file === undefined) return;
    this.#file = undefined;
    try {
      if (this.#bytes === 0) return;
      const range = { start: 0, end: this.#bytes - 1, highWaterMark: READ_BYTES, autoClose: false };
      for await (const chunk of file.createReadStream(range)) await this.#send(chunk as Buffer);
    } finally {
      await file.close();
    }
  }

  async #send(chunk: string | Buffer): Promise<void> {
    await this.#hasRoom();
    this.reader.write(chunk);
  }

  /** Waits until the reader has room. False if `signal` came first. */
  async #hasRoom(signal?: AbortSignal): Promise<boolean> {
    // A failed write is reported on the next tick.
    await new Promise((resolve) => process.nextTick(resolve));
    if (!this.#failure && this.reader.writableNeedDrain) {
      await once(this.reader, "drain", { signal }).catch(() => {});
    }
    if (this.#failure) throw this.#failure;
    return !(signal?.aborted && this.reader.writableNeedDrain);
  }
}
