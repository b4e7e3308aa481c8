import { destination, pino, stdSerializers, type Level, type Logger } from "pino";
import type { Config } from "./config/schema.js";
import { messageOf } from "./util/errors.js";
import { printable } from "./util/printable.js";

export type LogLine = (fields: object, message: string) => void;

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

/** JSON lines on a pipe or file; on a terminal, one readable line each. `fd` 2 keeps stdout free. */
export function createLogger(level: Config["logLevel"], fd: 1 | 2 = 1): Logger {
  const stream = fd === 1 ? process.stdout : process.stderr;
  if (stream.isTTY)
    return pino(
      { level, serializers, base: null },
      { write: (line) => stream.write(readable(line)) },
    );
  // A log that cannot be written, as on a full disk, must not stop the node.
  const output = destination({ fd, sync: true, maxLength: 1024 * 1024 }).on("error", () => {});
  return pino({ level, serializers }, output);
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
