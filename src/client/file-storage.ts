// "tooldb-node/client/file": a client's storage in one file, for Node.
/* eslint-disable no-restricted-imports, no-restricted-globals -- no browser loads this entry point */
import { mkdir, open, readFile, rename, rm, writeFile, type FileHandle } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { codeOf } from "../util/errors.js";
import { parseJson } from "../util/json.js";
import type { ClientStorage, Row } from "./storage.js";

const HEADER = "tooldb client storage 1\n";
/** The file is written anew once it has doubled, and grown by this much. */
const SLACK_BYTES = 1024 * 1024;

/** The locks of this process. One that bears our id and is not here is an earlier process's. */
const locked = new Set<string>();

/** Keeps a client's data at `path`. Only its owner can read the file, and one client use it. */
export function fileStorage(path: string): ClientStorage {
  return new FileStorage(resolve(path));
}

/** A log with one line for each save. A line that a crash cut short is no JSON, and is left out. */
class FileStorage implements ClientStorage {
  #file: FileHandle | undefined;
  #locked = false;
  #bytes = 0;
  #maxBytes = 0;

  constructor(private readonly path: string) {}

  async load(): Promise<Iterable<Row>> {
    await mkdir(dirname(this.path), { recursive: true, mode: 0o700 });
    await lock(`${this.path}.lock`);
    this.#locked = true;
    try {
      const rows = await this.#read();
      await this.#rewrite(rows);
      return rows;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async save(changes: Row[]): Promise<void> {
    const file = (this.#file ??= await open(this.path, "a"));
    const text = line(changes);
    this.#bytes += text.length;
    await file.appendFile(text);
    await file.datasync();
    // An old line would still hold the key of an account that has signed out.
    const secret = changes.some(([key]) => key.startsWith("session/"));
    if (secret || this.#bytes > this.#maxBytes) await this.#rewrite(await this.#read());
  }

  async close(): Promise<void> {
    await this.#file?.close();
    this.#file = undefined;
    if (!this.#locked) return;
    this.#locked = false;
    await rm(`${this.path}.lock`, { force: true });
    locked.delete(`${this.path}.lock`);
  }

  async #read(): Promise<Map<string, unknown>> {
    const text = (await contentOf(this.path)) || HEADER;
    if (!text.startsWith(HEADER)) throw new Error(`${this.path} is some other file`);
    const rows = new Map<string, unknown>();
    for (const changes of text.split("\n").map(parseJson)) {
      for (const [key, value] of Array.isArray(changes) ? (changes as Row[]) : []) {
        if (value === undefined) rows.delete(key);
        else rows.set(key, value);
      }
    }
    return rows;
  }

  async #rewrite(rows: Map<string, unknown>): Promise<void> {
    const text = HEADER + [...rows].map((row) => line([row])).join("");
    const draft = `${this.path}.new`;
    await this.#file?.close();
    this.#file = undefined;
    try {
      await writeFile(draft, text, { mode: 0o600, flush: true });
      await rename(draft, this.path);
      await syncFolder(dirname(this.path));
    } catch (error) {
      // On a full disk the log still reads, and may take more lines once there is room.
      await rm(draft, { force: true });
      if (rows.size === 0) throw error;
    }
    this.#bytes = text.length;
    this.#maxBytes = 2 * text.length + SLACK_BYTES;
  }
}

/** The newline comes first, so that a line after a torn one stands alone. */
function line(changes: Row[]): string {
  return `\n${JSON.stringify(changes.map((row) => (row[1] === undefined ? [row[0]] : row)))}`;
}

async function lock(path: string): Promise<void> {
  const taken = new Error(`another client holds ${path}`);
  if (locked.has(path)) throw taken;
  locked.add(path);
  const create = (): Promise<void> => writeFile(path, String(process.pid), { flag: "wx" });
  try {
    await create().catch(async (error: Error) => {
      if (codeOf(error) !== "EEXIST") throw error;
      const holder = Number(await contentOf(path));
      if (holder > 0 && holder !== process.pid && isRunning(holder)) throw taken;
      await rm(path, { force: true });
      await create();
    });
  } catch (error) {
    locked.delete(path);
    throw error;
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}

function contentOf(path: string): Promise<string> {
  return readFile(path, "utf8").catch((error: Error) => {
    if (codeOf(error) === "ENOENT") return "";
    throw error;
  });
}

/** Windows cannot open a folder, and needs no such flush. */
async function syncFolder(path: string): Promise<void> {
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}
