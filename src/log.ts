import { pino, stdSerializers, type Level, type Logger } from "pino";
import type { Config } from "./config/schema.js";
import { messageOf } from "./util/errors.js";
import { neverBlock } from "./util/never-block.js";
import { printable } from "./util/printable.js";

export type LogLine = (fields: object, message: string) => void;

/** What may wait for a reader of the log. */
const UNREAD_BYTES = 1024 * 1024;
const WINDOW_MS = 10_000;
const LINES_PER_WINDOW = 10;

const serializers = {
  /** A plugin can throw anything, even an error whose fields throw when they are read. */
  err(thrown: unknown): unknown {
    try {
      return thrown instanceof Error ? stdSerializers.err(thrown) : messageOf(thrown);
    } catch {
      return messageOf(thrown);
    }
  },
};

/**
 * JSON lines on a pipe or file; on a terminal, one readable line each. `fd` 2 keeps stdout free.
 * It never waits: a line that finds no reader or no room is dropped, and counted in a later one.
 */
export function createLogger(level: Config["logLevel"], fd: 1 | 2 = 1): Logger {
  const stream = fd === 1 ? process.stdout : process.stderr;
  if (fd === 1 && level !== "silent") neverBlock(stream);
  stream.on("error", () => {});

  let dropped = 0;
  const written = (error?: Error | null): void => {
    if (error) dropped++;
    else if (dropped > 0 && stream.writableLength === 0) {
      const lines = dropped;
      dropped = 0;
      log.error({ dropped: lines }, "log lines were dropped: they could not be written");
    }
  };
  const write = (line: string): void => {
    if (stream.writableLength > UNREAD_BYTES) dropped++;
    else stream.write(stream.isTTY ? readable(line) : line, written);
  };
  const log = pino({ level, serializers, ...(stream.isTTY && { base: null }) }, { write });
  return log;
}

/** For lines that a stranger can cause: a few in each window, then a count of those left out. */
export function throttled(log: Logger, level: Level): LogLine {
  let lines = 0;
  return (fields, message) => {
    if (lines++ === 0) {
      setTimeout(() => {
        const suppressed = lines - LINES_PER_WINDOW;
        if (suppressed > 0)
          log[level]({ suppressed }, `more lines like "${message}" were left out`);
        lines = 0;
      }, WINDOW_MS).unref();
    }
    if (lines <= LINES_PER_WINDOW) log[level](fields, message);
  };
}

function readable(line: string): string {
  const { level, time, msg, ...fields } = JSON.parse(line) as {
    level: number;
    time: number;
    msg: string;
  };
  const label = level >= 50 ? "error: " : level >= 40 ? "warning: " : "";
  const details = Object.entries(fields).map(
    ([name, value]) => ` ${name}=${JSON.stringify(value)}`,
  );
  const text = `${new Date(time).toTimeString().slice(0, 8)} ${label}${msg}${details.join("")}`;
  return `${printable(text)}\n`;
}
