// Between a connection, which knows no message, and a wire protocol, which knows no socket.
import type { Source } from "../hooks/verifiers.js";
import type { CloseReason } from "../protocol/messages.js";
import type { Frame } from "./frames.js";
import type { InFlight, InFlightTotals, Requester } from "./in-flight.js";

/** What a session needs of its connection. */
export interface Channel extends Requester {
  readonly closed: boolean;
  /** The largest message that it can send. */
  readonly messageBytes: number;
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
  /** Answers a message that is too large to take, given its start. False closes the connection. */
  refuseOversized?(start: string, problem: string): boolean;
  /** What to send in place of a frame that is too large for the channel, given its start. */
  withhold?(start: string, problem: string): Frame;
  /** The last frame of a connection that the node closes. */
  farewell(reason: CloseReason, message: string): Frame;
  /** It may be called more than once. */
  end(): void;
}

export interface Protocol {
  readonly inFlight: InFlightTotals;
  /** Its clients have no greeting, so one that has said nothing yet may stay. */
  readonly quiet?: boolean;
  open(channel: Channel, source: Source): Session;
}
