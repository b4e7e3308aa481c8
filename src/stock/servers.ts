import { Frame, freshId } from "../relay/frames.js";

interface StockServer {
  send(frame: Frame): void;
}

/** A stock client gives up on a `get` after a second. */
const ANSWER_MS = 800;

/** The connections that said `isServer: true`. They are asked for keys that this node lacks. */
export class StockServers {
  readonly #connected = new Set<StockServer>();
  /** Those that have answered something. */
  readonly #responsive = new Set<StockServer>();
  readonly #asked = new Map<string, () => void>();

  get anyConnected(): boolean {
    return this.#connected.size > 0;
  }

  get anyResponsive(): boolean {
    return this.#responsive.size > 0;
  }

  /** A stock server meets a miss with silence, but shows that it listens by answering any query. */
  add(server: StockServer): void {
    this.#connected.add(server);
    const id = freshId();
    server.send(new Frame(JSON.stringify({ type: "query", id, to: [], key: id })));
  }

  delete(server: StockServer): void {
    this.#connected.delete(server);
    this.#responsive.delete(server);
  }

  /** Returns the id of the question. */
  ask(type: "get" | "crdtGet", key: string): string {
    const id = freshId();
    const frame = new Frame(JSON.stringify({ type, id, to: [], key }));
    for (const server of this.#connected) server.send(frame);
    return id;
  }

  /** Resolves when one of them has sent the record, or none did in time. */
  answerTo(id: string): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        this.#asked.delete(id);
        resolve();
      };
      const timer = setTimeout(finish, ANSWER_MS);
      this.#asked.set(id, finish);
    });
  }

  /** A server has sent a `queryAck` with this id, or a put that is now on disk. */
  answered(server: StockServer, id: string): void {
    if (this.#connected.has(server)) this.#responsive.add(server);
    this.#asked.get(id)?.();
  }
}
