// JSON-RPC 2.0 from text to text. It knows no socket.
import type { Limits } from "../config/limits.js";
import { isObject, parseJson, type JsonObject } from "../util/json.js";
import { CODES, refused, RpcError, type Id } from "./errors.js";

export interface Callee {
  run(method: string, params: JsonObject | unknown[]): unknown;
  fault(error: unknown): void;
  /** Aborts with an `RpcError` when the request has no more time. */
  signal: AbortSignal;
}

interface Call {
  /** Undefined for a notification. */
  id: Id | undefined;
  method: string;
  params: JsonObject | unknown[];
}

/** Undefined where no reply is due. It never rejects. */
export async function answer(
  text: string,
  callee: Callee,
  { rpcBatch, replyBytes }: Pick<Limits, "rpcBatch" | "replyBytes">,
): Promise<string | undefined> {
  const request = parseJson(text);
  if (request === undefined) {
    return new RpcError(CODES.ParseError, "the request is not JSON").reply();
  }
  const members: unknown[] = Array.isArray(request) ? request : [request];
  if (members.length === 0) return invalid("a batch may not be empty", null);
  if (members.length > rpcBatch) {
    return refused("TooMany", `a batch may have at most ${rpcBatch} requests`).reply();
  }

  const replies = await runInOrder(members.map(toCall), callee, replyBytes);
  const due = replies.filter((reply) => reply !== undefined);
  return Array.isArray(request) && due.length > 0 ? `[${due.join()}]` : due[0];
}

/** Neighbouring puts share a flush. Any other call waits for those before it, and so sees them. */
async function runInOrder(
  calls: (Call | string)[],
  callee: Callee,
  replyBytes: number,
): Promise<(string | undefined)[]> {
  const { signal } = callee;
  const expired = new Promise<never>((_resolve, reject) =>
    signal.addEventListener("abort", () => reject(signal.reason as RpcError)),
  );
  expired.catch(() => {});
  let bytes = 0;

  const run = async ({ id, method, params }: Call): Promise<string | undefined> => {
    let reply: string;
    try {
      signal.throwIfAborted();
      if (bytes > replyBytes) {
        throw refused("TooLarge", `not run: the batch's replies are over ${replyBytes} bytes`);
      }
      const result = (await Promise.race([callee.run(method, params), expired])) ?? null;
      reply = JSON.stringify({ jsonrpc: "2.0", id, result });
    } catch (error) {
      if (!(error instanceof RpcError)) callee.fault(error);
      const internal = new RpcError(CODES.InternalError, "the node met a fault; see its log");
      reply = (error instanceof RpcError ? error : internal).reply(id);
    }
    bytes += Buffer.byteLength(reply);
    return id === undefined ? undefined : reply;
  };

  const replies: Promise<string | undefined>[] = [];
  for (const call of calls) {
    const alone = typeof call !== "string" && call.method !== "put";
    if (alone) await Promise.all(replies);
    replies.push(typeof call === "string" ? Promise.resolve(call) : run(call));
    if (alone) await replies.at(-1);
  }
  return Promise.all(replies);
}

/** A call, or the reply to what is none. */
function toCall(member: unknown): Call | string {
  if (!isObject(member)) return invalid("a request must be an object", null);
  const { jsonrpc, id, method, params = {} } = member;
  if (id !== undefined && id !== null && typeof id !== "string" && typeof id !== "number") {
    return invalid("id must be a string, a number or null", null);
  }
  if (jsonrpc !== "2.0") return invalid('jsonrpc must be "2.0"', id);
  if (typeof method !== "string") return invalid("method must be a string", id);
  if (isObject(params) || Array.isArray(params)) return { id, method, params };
  return invalid("params must be an object or a list", id);
}

function invalid(message: string, id: Id | undefined): string {
  return new RpcError(CODES.InvalidRequest, message).reply(id);
}
