/** One connection that carries text messages. None of it may throw. */
export interface Wire {
  /** Only after `opened`. */
  send(text: string): void;
  /** The bytes that have yet to leave. */
  unsent(): number;
  close(): void;
}

export interface WireEvents {
  opened(): void;
  message(text: string): void;
  closed(cause: string): void;
}

/** Starts to connect. No event comes before it returns. */
export type Dial = (address: string, events: WireEvents) => Wire;

let run: string | undefined;
let counter = 0;

/** A message id. Those of one run sort in the order in which they were made. */
export function freshId(): string {
  run ??= Math.random().toString(36).slice(2);
  return `${run}-${(counter++).toString(36).padStart(6, "0")}`;
}
