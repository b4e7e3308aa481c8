import type { CertificateSummary } from "../../admin/settings.js";
import { printable } from "../../util/printable.js";
import type { NodeFlags } from "./ask.js";

/** Prints an answer as JSON, or as the lines that `describe` makes of it. */
export function print<T>(flags: NodeFlags, answer: T, describe: (answer: T) => string[]): void {
  // JSON leaves some control characters as they are, and reads their escapes back the same.
  const lines = flags.json ? JSON.stringify(answer, null, 2).split("\n") : describe(answer);
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(""));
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
