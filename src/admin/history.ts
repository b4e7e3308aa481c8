import type { Connections } from "../network/connections.js";
import type { Relay } from "../relay/relay.js";
import type { Activity } from "./activity.js";

export interface HistoryComponents {
  activity: Pick<Activity, "accepted" | "refused" | "commits" | "commitMs">;
  connections: Pick<Connections, "count">;
  relay: Pick<Relay, "now" | "subscriptions">;
}

/** One second of a node's life. Counts are per second. */
export interface Sample {
  time: number;
  accepted: number;
  refused: number;
  deliveries: number;
  connections: number;
  /** The mean time of a commit. Null if there was none. */
  commitMs: number | null;
}

type Totals = Record<"at" | "accepted" | "refused" | "deliveries" | "commits" | "commitMs", number>;

const INTERVAL_MS = 1000;
const SAMPLES = 300;

/** The last five minutes, so that the status page opens with its charts already drawn. */
export class History {
  readonly samples: Sample[] = [];
  readonly #timer = setInterval(() => this.#sample(), INTERVAL_MS);
  #before: Totals;

  constructor(private readonly components: HistoryComponents) {
    this.#before = this.#totals();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #totals(): Totals {
    const { accepted, refused, commits, commitMs } = this.components.activity;
    const { deliveries } = this.components.relay.subscriptions;
    return { at: performance.now(), accepted, refused, deliveries, commits, commitMs };
  }

  #sample(): void {
    const { connections, relay } = this.components;
    const [before, now] = [this.#before, this.#totals()];
    const rise = (name: keyof Totals): number => now[name] - before[name];
    const rate = (name: keyof Totals): number => round((rise(name) * 1000) / rise("at"), 1);
    this.#before = now;
    this.samples.push({
      time: relay.now(),
      accepted: rate("accepted"),
      refused: rate("refused"),
      deliveries: rate("deliveries"),
      connections:
        connections.count("websocket") + connections.count("libp2p") + connections.count("webrtc"),
      commitMs: rise("commits") === 0 ? null : round(rise("commitMs") / rise("commits"), 2),
    });
    if (this.samples.length > SAMPLES) this.samples.shift();
  }
}

function round(value: number, decimals: number): number {
  return Number(value.toFixed(decimals));
}
