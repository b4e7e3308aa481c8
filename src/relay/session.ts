// Between a connection, which knows no message, and a wire protocol, which knows no socket.
import type { Source } from "../hooks/verifiers.js";
import type { CloseReason } from "../protocol/messages.js";
import type { Frame } from "./frames.js";
import type { InFlight, InFlightTotals, Requester } from "./in-flight.js";

/** What a session needs of its connection. */
export interface Channel extends Requester {
  readonly closed: boolean;
  send(frame: Frame): void;
  close(reason: CloseReason, message: string): void;
}

/** One client's conversation with the node. */
export interface Session {
  readonly inFlight: InFlight;
  /** How many it has. */
  readonly subscriptions: number;
  /** Returns whether the message was well-formed. */
  handle(text: string): boolean;
  /** The last frame of a connection that the node closes. */
  farewell(reason: CloseReason, message: string): Frame;
  /** It may be called more than once. */
  end(): void;
}

export interface Protocol {
  readonly inFlight: InFlightTotals;
  open(channel: Channel, source: Source): Session;
}
