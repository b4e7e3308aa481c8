import type { Connection, Libp2p, Stream } from "@libp2p/interface";
import type { ErrorReporter } from "../hooks/call-safely.js";
import type { ProtocolHandler } from "./types.js";

export type Handler = ProtocolHandler<Stream, Connection>;

export type Registrar = Pick<Libp2p, "handle" | "unhandle">;

const NAME = /^\/(?!(tooldb|ipfs|libp2p|meshsub|floodsub|multistream)\/)[!-~]{1,255}$/;

/** The libp2p protocols of one generation of plugins. A stream is reset if its handler fails. */
export class Protocols {
  readonly #handlers = new Map<string, Handler>();
  readonly #streams = new Set<Stream>();
  #libp2p: Registrar | undefined;

  constructor(
    private readonly maxStreams: number,
    private readonly report: ErrorReporter,
  ) {}

  add(name: string, handler: Handler): void {
    if (!NAME.test(name)) {
      throw new TypeError(
        `${JSON.stringify(name)} is the node's own, or no name such as /my-app/1.0.0`,
      );
    }
    this.#handlers.set(name, handler);
    this.#register(name, handler);
  }

  remove(name: string): void {
    if (this.#handlers.delete(name)) this.#libp2p?.unhandle(name).catch(this.report);
  }

  /** Offers them to peers, in place of those of an earlier generation. */
  serve(libp2p: Registrar, earlier?: Protocols): void {
    if (earlier) earlier.#withdraw();
    this.#libp2p = libp2p;
    for (const [name, handler] of this.#handlers) this.#register(name, handler);
  }

  /** Ends the streams, which would otherwise outlive their plugins. */
  close(): void {
    this.#withdraw();
    for (const stream of this.#streams) stream.abort(new Error("the plugin is gone"));
  }

  #withdraw(): void {
    for (const name of this.#handlers.keys()) this.remove(name);
    this.#libp2p = undefined;
  }

  #register(name: string, handler: Handler): void {
    const take = async (stream: Stream, connection: Connection): Promise<void> => {
      this.#streams.add(stream);
      stream.addEventListener("close", () => this.#streams.delete(stream));
      try {
        await handler(stream, connection);
      } catch (error) {
        this.report(error);
        stream.abort(new Error("the plugin failed"));
      }
    };
    const options = { maxInboundStreams: this.maxStreams, force: true } as const;
    this.#libp2p?.handle(name, take, options).catch(this.report);
  }
}
