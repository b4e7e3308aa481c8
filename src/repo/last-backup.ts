import { readFile } from "node:fs/promises";
import { isObject, parseJson } from "../util/json.js";
import { handOver, writeDurably } from "./files.js";
import type { RepoPaths } from "./layout.js";

export interface LastBackup {
  time: number;
  folder: string;
}

/** A backup is sound without this note, so a repo that is full or read-only does not fail it. */
export async function noteBackup(paths: RepoPaths, backup: LastBackup): Promise<void> {
  await writeDurably(paths.lastBackup, `${JSON.stringify(backup)}\n`)
    .then(() => handOver(paths.lastBackup, paths.version))
    .catch(() => {});
}

export async function readLastBackup(paths: RepoPaths): Promise<LastBackup | undefined> {
  const note = parseJson(await readFile(paths.lastBackup, "utf8").catch(() => ""));
  if (!isObject(note) || typeof note.time !== "number") return undefined;
  return { time: note.time, folder: String(note.folder) };
}
