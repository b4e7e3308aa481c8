import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { FsDatastore } from "datastore-fs";
import { Key } from "interface-datastore";
import { codeOf, UserError } from "../util/errors.js";
import { parseJson } from "../util/json.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { makeFolder, syncPath, writeDurably } from "./files.js";

/**
 * `datastore-fs` without its traps: writes are private, synced and one at a time for each key, no
 * key leaves the folder, and only a missing file reads as missing.
 */
export class DurableDatastore extends FsDatastore {
  readonly #writes = new KeyedQueue();

  fileOf(key: Key): string {
    const parts = key.toString().split("/");
    if (parts.includes("..")) throw new Error(`the key ${key.toString()} leaves the datastore`);
    return `${join(this.path, ...parts)}.data`;
  }

  override async put(key: Key, value: Uint8Array): Promise<Key> {
    const file = this.fileOf(key);
    await this.#writes.run(file, async () => {
      await makeFolder(dirname(file));
      await writeDurably(file, value);
    });
    return key;
  }

  override async delete(key: Key): Promise<void> {
    const file = this.fileOf(key);
    await this.#writes.run(file, async () => {
      await super.delete(key);
      await syncPath(dirname(file));
    });
  }

  override async get(key: Key): Promise<Uint8Array> {
    return (await this.#read(key)) ?? super.get(key);
  }

  override async has(key: Key): Promise<boolean> {
    return (await this.#read(key)) !== undefined;
  }

  /** The JSON stored under `name`, or undefined if there is none. */
  async getJson(name: string): Promise<unknown> {
    const key = new Key(name);
    const bytes = await this.#read(key);
    if (bytes === undefined) return undefined;
    const value = parseJson(bytes.toString());
    if (value !== undefined) return value;
    throw new UserError(`${this.fileOf(key)} is damaged. Restore it from a backup.`);
  }

  async putJson(name: string, value: unknown): Promise<void> {
    await this.put(new Key(name), Buffer.from(JSON.stringify(value)));
  }

  async #read(key: Key): Promise<Buffer | undefined> {
    try {
      return await readFile(this.fileOf(key));
    } catch (error) {
      if (codeOf(error) === "ENOENT") return undefined;
      throw error;
    }
  }
}
