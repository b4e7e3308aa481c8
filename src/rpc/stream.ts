import type { Connection, Stream } from "@libp2p/interface";
import { messageBytes } from "../config/limits.js";
import { hostOf } from "../network/addresses.js";
import { FrameDecoder, lengthPrefix } from "../protocol/length-prefix.js";
import { messageOf } from "../util/errors.js";
import { CODES, refused, RpcError } from "./errors.js";
import type { Exchanges } from "./exchanges.js";

/** Answers one length-prefixed request. Whatever goes wrong costs the stream, not its connection. */
export async function answerStream(
  exchanges: Exchanges,
  stream: Stream,
  connection: Connection,
): Promise<void> {
  const exchange = exchanges.begin(connection, hostOf(connection.remoteAddr), () =>
    stream.abort(new Error("the time is up")),
  );
  const { signal } = exchange;
  stream.addEventListener("close", () => exchange.end());
  if (stream.status !== "open") exchange.end();

  const request = await new Promise<string | RpcError>((resolve) => {
    let decoder: FrameDecoder | undefined = new FrameDecoder(messageBytes(exchanges.limits));
    const finish = (outcome: string | RpcError): void => {
      decoder = undefined;
      resolve(outcome);
    };
    const cutShort = (): void =>
      finish(new RpcError(CODES.ParseError, "the stream ended before a whole request"));
    // It goes on listening, since what a stream's owner does not take piles up.
    stream.addEventListener("message", ({ data }) => {
      try {
        if (decoder) exchange.received(data.byteLength);
        const [text] = decoder?.push(data.subarray()) ?? [];
        if (text !== undefined) finish(text);
      } catch (error) {
        finish(refused("TooLarge", messageOf(error)));
      }
    });
    stream.addEventListener("end", cutShort);
    signal.addEventListener("abort", () => finish(signal.reason as RpcError));
    if (signal.aborted) finish(signal.reason as RpcError);
    else if (stream.readableEnded) cutShort();
  });

  const reply = typeof request === "string" ? await exchange.answer(request) : request.reply();
  try {
    if (reply) stream.send(Buffer.concat([Buffer.from(lengthPrefix(reply.length)), reply]));
    await stream.close();
  } catch (error) {
    stream.abort(error as Error);
  }
}
