import type { Source } from "./verifiers.js";

/** An `AbortSignal`, spelt so that a plugin compiles without the types of Node or the DOM. */
type Signal = typeof globalThis extends { AbortSignal: { prototype: infer S } }
  ? S
  : { readonly aborted: boolean; readonly reason: unknown };

export interface FunctionContext {
  source: Source;
  /** Fires when the time is up, or the caller has cancelled or left. */
  signal: Signal;
  /** The address of the account that signed the call. Undefined for a call that is not signed. */
  account: string | undefined;
}

/** Answers a call with JSON and bytes, or with a generator of them. What it throws becomes `ERR`. */
export type ServerFunction<R = unknown, A = unknown> = (
  args: A,
  context: FunctionContext,
) => R | Promise<R>;
