import type { CallError } from "../protocol/calls.js";
import type { RefusalCode } from "../protocol/results.js";

/** JSON-RPC's own codes, and the one of its server range that all our refusals share. */
export const CODES = {
  ParseError: -32700,
  InvalidRequest: -32600,
  MethodNotFound: -32601,
  InvalidParams: -32602,
  InternalError: -32603,
  Refused: -32000,
} as const;

export type RpcRefusalCode = RefusalCode | "Timeout" | "ShuttingDown" | "NOT_FOUND" | "ERR";

/** A request's id as JSON text, since a number may have more digits than JavaScript keeps. */
export type Id = string;

/** The reply with this id that carries `outcome`. */
export function encodeReply(id: Id, outcome: { result: unknown } | { error: object }): Buffer {
  return Buffer.from(`{"jsonrpc":"2.0","id":${id},${JSON.stringify(outcome).slice(1)}`);
}

/** What a caller is told. Anything else that is thrown is a fault of ours. */
export class RpcError extends Error {
  override readonly name = "RpcError";

  constructor(
    readonly code: number,
    message: string,
    readonly data?: {
      result: RpcRefusalCode;
      pow?: number | undefined;
      error?: CallError | undefined;
    },
  ) {
    super(message);
  }

  reply(id: Id = "null"): Buffer {
    const { code, message, data } = this;
    return encodeReply(id, { error: { code, message, data } });
  }
}

export function refused(result: RpcRefusalCode, message: string, pow?: number): RpcError {
  return new RpcError(CODES.Refused, message, { result, pow });
}
