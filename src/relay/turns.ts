// Shares out the event loop between senders.

/** How long one sender may use the event loop before the others get their turn. */
export const TURN_MS = 2;

/** A sender has the node to itself once no other has had a turn for this long. */
const ALONE_MS = 1000;

/** Who had the last turn and when, and when somebody else last had one. */
const latest = { sender: 0, at: -Infinity, otherAt: -Infinity };
let senders = 0;

/** One sender's time. When its turn is over, `resume` is called at the start of the next. */
export class Turn {
  over = false;
  readonly #sender = ++senders;
  #usedMs = 0;
  #restMs = 0;

  constructor(private readonly resume: () => void) {}

  /** Counts the time until `work` returns. */
  time<T>(work: () => T): T {
    const started = performance.now();
    if (latest.sender !== this.#sender) latest.otherAt = latest.at;
    const alone = started - latest.otherAt > ALONE_MS;
    latest.sender = this.#sender;
    latest.at = started;
    try {
      return work();
    } finally {
      const tookMs = performance.now() - started;
      // Another sender's put needs several turns, so costly work is followed by as long a rest.
      if ((this.#usedMs += tookMs) > TURN_MS) this.end(tookMs > TURN_MS && !alone ? tookMs : 0);
    }
  }

  /** The next turn comes after the others', and no sooner than `restMs` from then. */
  end(restMs = 0): void {
    this.#restMs = Math.max(this.#restMs, restMs);
    if (this.over) return;
    this.over = true;
    const next = (): void => {
      this.over = false;
      this.#usedMs = this.#restMs = 0;
      this.resume();
    };
    setImmediate(() => (this.#restMs > 0 ? setTimeout(next, this.#restMs) : next()));
  }
}

interface Queue {
  turn: Turn;
  waiting: (() => void)[];
}

/** Turns for senders by name, for work that can cost far more than the message that asks for it. */
export class Turns {
  readonly #queues = new Map<string, Queue>();

  /** Runs `work` at once if the sender's turn has time left, and otherwise in a later one, in order. */
  take<T>(sender: string, work: () => T | Promise<T>): T | Promise<T> {
    const { turn, waiting } = this.#queues.get(sender) ?? this.#join(sender);
    if (!turn.over && waiting.length === 0) return turn.time(work);
    return new Promise((resolve) => {
      waiting.push(() => resolve(new Promise((done) => done(turn.time(work)))));
    });
  }

  #join(sender: string): Queue {
    const waiting: Queue["waiting"] = [];
    const forget = (): void => {
      if (!turn.over && this.#queues.get(sender) === queue) this.#queues.delete(sender);
    };
    const turn: Turn = new Turn(() => {
      while (!turn.over && waiting.length > 0) waiting.shift()?.();
      setImmediate(forget);
    });
    const queue = { turn, waiting };
    this.#queues.set(sender, queue);
    setImmediate(forget);
    return queue;
  }
}
