// What the console's lists share on the command line.
import { InvalidArgumentError, type Command } from "commander";
import { printable } from "../../util/printable.js";
import { columns } from "../format.js";
import { askNode, withNode, type NodeFlags } from "../node/ask.js";

export type ListFlags = NodeFlags & { limit: number };

/** Adds `--limit` to the flags that find the node. */
export function withRows(command: Command, rows: number): Command {
  return withNode(command).option("--limit <rows>", "list at most this many", parseRows, rows);
}

function parseRows(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number from 1.");
}

export function askConsole<T>(flags: NodeFlags, method: string, params: object = {}): Promise<T> {
  return askNode<T>(flags, `console/${method}`, { params });
}

/** Rows under their headings, or the words for none. Cells may be strangers' text. */
export function table(headings: string[], rows: string[][], empty: string): string[] {
  return rows.length === 0
    ? [empty]
    : columns([headings, ...rows.map((row) => row.map(printable))]);
}

/** A record's time is its author's word, and may lie outside the calendar. */
export function moment(time: number): string {
  return new Date(time).toJSON()?.replace(/\.\d+Z$/, "Z") ?? String(time);
}

export const whole = (count: number): string => count.toLocaleString("en");
