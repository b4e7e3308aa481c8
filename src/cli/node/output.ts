import type { CertificateSummary } from "../../admin/settings.js";
import { printable } from "../../util/printable.js";
import type { NodeFlags } from "./ask.js";

/** Prints an answer as JSON, or as the lines that `describe` makes of it. */
export function print<T>(flags: NodeFlags, answer: T, describe: (answer: T) => string[]): void {
  // JSON leaves some control characters as they are, and reads their escapes back the same.
  const lines = flags.json ? JSON.stringify(answer, null, 2).split("\n") : describe(answer);
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(""));
}

/** Lines up rows of cells in columns. */
export function columns(rows: string[][]): string[] {
  const width = (column: number): number =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(width(column)))
      .join("  ")
      .trimEnd(),
  );
}

export function count(n: number, noun: string, plural = `${noun}s`): string {
  return `${n.toLocaleString("en")} ${n === 1 ? noun : plural}`;
}

export function size(bytes: number): string {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(bytes || 1) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

export function duration(seconds: number): string {
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  if (hours > 0) return `${hours} h ${minutes % 60} min`;
  return minutes > 0 ? `${minutes} min` : `${Math.max(0, Math.floor(seconds))} s`;
}

export function describeCertificate({ names, expires }: CertificateSummary): string {
  const day = new Date(expires).toISOString().slice(0, 10);
  return `${names}, ${expires > Date.now() ? "valid until" : "expired on"} ${day}`;
}
