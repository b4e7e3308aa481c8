import { Frame, freshId } from "./frames.js";

interface StockServer {
  send(frame: Frame): void;
}

/** A stock client gives up on a `get` after a second. */
const ANSWER_MS = 800;

/** The connections that said `isServer: true`. They are asked for keys that this node lacks. */
export class StockServers {
  readonly connected = new Set<StockServer>();
  readonly #asked = new Map<string, () => void>();

  /** Resolves when one of them has sent the record, or none did in time. */
  ask(type: "get" | "crdtGet", key: string): Promise<void> {
    const id = freshId();
    const frame = new Frame(JSON.stringify({ type, id, to: [], key }));
    for (const server of this.connected) server.send(frame);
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

  /** A stock server's put with this id is on disk. */
  answered(id: string): void {
    this.#asked.get(id)?.();
  }
}
