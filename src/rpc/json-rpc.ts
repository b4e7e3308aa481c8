// JSON-RPC 2.0 from text to bytes, which wait outside the JavaScript heap. It knows no socket.
import type { Limits } from "../config/limits.js";
import { STORE_AWAY, StoreFailure } from "../store/store.js";
import { isObject, parseJson, type JsonObject } from "../util/json.js";
import { CODES, encodeReply, refused, RpcError, type Id } from "./errors.js";

export interface Callee {
  /** Runs `work` once it is the caller's turn. */
  inTurn<T>(work: () => T | Promise<T>): T | Promise<T>;
  run(method: string, params: JsonObject | unknown[]): unknown;
  /** Counts a result that now waits to be sent. Throws an `RpcError` if there is no room for it. */
  hold(bytes: number): void;
  fault(error: unknown): void;
  /** Aborts with an `RpcError` when the request has no more time, or its caller has left. */
  signal: AbortSignal;
}

interface Call {
  /** Undefined for a notification. */
  id: Id | undefined;
  method: string;
  params: JsonObject | unknown[];
}

const OPEN = Buffer.from("[");
const COMMA = Buffer.from(",");
const CLOSE = Buffer.from("]");

/** Undefined where no reply is due. It never rejects. */
export async function answer(
  text: string,
  callee: Callee,
  { rpcBatch, replyBytes }: Pick<Limits, "rpcBatch" | "replyBytes">,
): Promise<Buffer | undefined> {
  const request = parseJson(text);
  if (request === undefined) {
    return new RpcError(CODES.ParseError, "the request is not JSON").reply();
  }
  const members: unknown[] = Array.isArray(request) ? request : [request];
  if (members.length === 0) return invalid("a batch may not be empty");
  if (members.length > rpcBatch) {
    return refused("TooMany", `a batch may have at most ${rpcBatch} requests`).reply();
  }

  let quoted: unknown[] | undefined;
  const calls = members.map((member, at) =>
    toCall(member, () => ((quoted ??= [parseQuoted(text)].flat())[at] as { id: string }).id),
  );
  const replies = await runInOrder(calls, callee, replyBytes);
  const due = replies.filter((reply) => reply !== undefined);
  if (!Array.isArray(request) || due.length === 0) return due[0];
  return Buffer.concat([...due.flatMap((reply, at) => [at === 0 ? OPEN : COMMA, reply]), CLOSE]);
}

/** Neighbouring puts share a flush. Any other call waits for those before it, and so sees them. */
async function runInOrder(
  calls: (Call | Buffer)[],
  callee: Callee,
  replyBytes: number,
): Promise<(Buffer | undefined)[]> {
  const { signal } = callee;
  const expired = new Promise<never>((_resolve, reject) =>
    signal.addEventListener("abort", () => reject(signal.reason as RpcError)),
  );
  expired.catch(() => {});
  let bytes = 0;

  // A read is encoded and counted within its turn, so that the next call finds the room taken.
  const start = ({ id, method, params }: Call): Buffer | Promise<Buffer> => {
    signal.throwIfAborted();
    if (bytes > replyBytes) {
      throw refused("TooLarge", `not run: the batch's replies are over ${replyBytes} bytes`);
    }
    const encode = (result: unknown): Buffer => {
      const reply = encodeReply(id ?? "null", { result: result ?? null });
      if (id !== undefined) callee.hold(reply.length);
      return reply;
    };
    const result = callee.run(method, params);
    return result instanceof Promise ? result.then(encode) : encode(result);
  };

  const run = async (call: Call): Promise<Buffer | undefined> => {
    let reply: Buffer;
    try {
      reply = await Promise.race([callee.inTurn(() => start(call)), expired]);
    } catch (thrown) {
      const error = thrown instanceof StoreFailure ? refused("StorageFailed", STORE_AWAY) : thrown;
      if (!(error instanceof RpcError)) callee.fault(error);
      const internal = new RpcError(CODES.InternalError, "the node met a fault; see its log");
      reply = (error instanceof RpcError ? error : internal).reply(call.id);
    }
    bytes += reply.length;
    return call.id === undefined ? undefined : reply;
  };

  const replies: Promise<Buffer | undefined>[] = [];
  for (const call of calls) {
    const alone = !Buffer.isBuffer(call) && call.method !== "put";
    if (alone) await Promise.all(replies);
    replies.push(Buffer.isBuffer(call) ? Promise.resolve(call) : run(call));
    if (alone) await replies.at(-1);
  }
  return Promise.all(replies);
}

/** A call, or the reply to what is none. `digits` gives a numeric id as it was written. */
function toCall(member: unknown, digits: () => string): Call | Buffer {
  if (!isObject(member)) return invalid("a request must be an object");
  const { jsonrpc, id: given, method, params = {} } = member;
  if (typeof given === "boolean" || (typeof given === "object" && given !== null)) {
    return invalid("id must be a string, a number or null");
  }
  const rounded = typeof given === "number" && !Number.isSafeInteger(given);
  const id = rounded ? digits() : (JSON.stringify(given) as Id | undefined);
  if (jsonrpc !== "2.0") return invalid('jsonrpc must be "2.0"', id);
  if (typeof method !== "string") return invalid("method must be a string", id);
  if (isObject(params) || Array.isArray(params)) return { id, method, params };
  return invalid("params must be an object or a list", id);
}

/** Parses valid JSON, with each number as a string of its digits. */
function parseQuoted(json: string): unknown {
  let inString = false;
  const quoted = json.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
    if (token === '"') inString = !inString;
    return inString || token === '"' ? token : `"${token}"`;
  });
  return JSON.parse(quoted);
}

function invalid(message: string, id?: Id): Buffer {
  return new RpcError(CODES.InvalidRequest, message).reply(id);
}
