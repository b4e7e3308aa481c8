// Keeps a copy of the topic that another relay holds, and takes function requests from there.
import { setTimeout as pause } from "node:timers/promises";
import { messageBytes } from "../config/limits.js";
import type { Source } from "../hooks/verifiers.js";
import { throttled, type LogLine } from "../log.js";
import { MAX_CLOCK_LEAD_MS } from "../record/check.js";
import type { Relay } from "../relay/relay.js";
import { messageOf } from "../util/errors.js";
import { isObject } from "../util/json.js";
import { sha256 } from "../util/native.js";
import { backoff } from "../util/time.js";
import { CHANGES, PROFILE, REQUEST, VALUE } from "./event.js";
import { History, type Seen, type WireFilter } from "./history.js";
import { MirrorIntake, type Counts } from "./mirror-intake.js";
import { RelayLink } from "./relay-link.js";

export interface MirrorComponents {
  relay: Relay;
  /** The node's own public key. */
  pubkey: string;
  datastore: {
    getJson(name: string): Promise<unknown>;
    putJson(name: string, value: unknown): Promise<void>;
  };
}

export interface MirrorStatus extends Counts {
  url: string;
  state: "connecting" | "fetching" | "live" | "down";
  /** Why it was last down. Null once it is live again. */
  problem: string | null;
  /** The seconds of which the relay holds more events than it gives. Some may be missing. */
  crowded: number;
}

/** How far the copy has come. Times are in seconds. */
interface Progress {
  /** When the last finished pass began, and the last one over all of the history. */
  synced: number;
  whole: number;
  /** The pass under way, which has what lies after `until`. */
  pass?: { began: number; since: number; until?: number } | undefined;
}

const HOUR = 3600;
const DAY = 24 * HOUR;
/** A pass finds what the relay did not push, and the profiles of new authors. */
const PASS_EVERY_MS = 600_000;
const RETRY_PASS_MS = 10_000;
/** A store of fewer records than this is cheap enough to fetch whole after each break. */
const SMALL_STORE = 10_000;
const AUTHORS_PER_ASK = 100;
const STEADY_MS = 60_000;

export class Mirror {
  readonly source: Source;
  readonly status: MirrorStatus;
  readonly #stopped = new AbortController();
  readonly #name: string;
  readonly #warn: LogLine;
  #link: RelayLink | undefined;
  #progress: Progress = { synced: 0, whole: 0 };
  #running: Promise<void> | undefined;

  constructor(
    private readonly components: MirrorComponents,
    private readonly url: string,
  ) {
    // A URL's query can hold a token, which has no place in a log or a status.
    const shown = url.replace(/\?.*/, "");
    this.source = { kind: "node", id: shown };
    const counts = { stored: 0, refused: 0, forged: 0, crowded: 0 };
    this.status = { url: shown, state: "connecting", problem: null, ...counts };
    this.#name = `mirrors/${sha256(url).slice(0, 32)}`;
    this.#warn = throttled(components.relay.log, "warn");
  }

  start(): void {
    this.#running = this.#keepUp();
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    await this.#running;
  }

  /** Publishes a function's reply. */
  send(json: string): void {
    this.#link?.offer(json);
  }

  async #keepUp(): Promise<void> {
    const { relay, datastore } = this.components;
    const { limits } = relay.config;
    const { signal } = this.#stopped;
    const options = {
      ...limits,
      // An event that is too large for this node is refused, and must not end each pass at itself.
      messageBytes: Math.max(messageBytes(limits), limits.oversizedBytes),
      silenceMs: limits.syncSilenceMs,
    };
    const saved = await datastore.getJson(this.#name).catch(() => undefined);
    if (isProgress(saved) && relay.store.seq > 0) this.#progress = saved;

    for (let attempt = 0; !signal.aborted; attempt++) {
      const since = performance.now();
      try {
        await this.#serve((this.#link = await RelayLink.open(this.url, options, signal)));
      } catch (error) {
        if (signal.aborted) return;
        const problem = messageOf(this.#link?.signal.reason ?? error);
        if (this.status.state === "live" && performance.now() - since > STEADY_MS) attempt = 0;
        Object.assign(this.status, { state: "down", problem });
        this.#warn({ url: this.status.url, problem }, "a mirror is down");
      } finally {
        this.#link?.close();
        this.#link = undefined;
      }
      await pause(backoff(attempt, 500, 60_000), undefined, { signal }).catch(() => {});
    }
  }

  /** Listens first, so that nothing falls between the history and what comes next. */
  async #serve(link: RelayLink): Promise<never> {
    const { relay, pubkey } = this.components;
    const intake = new MirrorIntake(relay, link, this.source, this.status);
    const topic = { "#t": [relay.config.topic] };
    const data = { kinds: [VALUE, CHANGES], ...topic };
    this.status.state = "fetching";
    // Some relays take a limit of 0 for none.
    await intake.follow({ ...data, limit: 1 });
    await intake.follow({ kinds: [REQUEST], "#p": [pubkey], ...topic });

    let resumed = this.#progress.pass !== undefined;
    for (let first = true; ; first = resumed, resumed = false) {
      const complete = await this.#pass(intake, data, first);
      // One that began before the break knows nothing of what came during it.
      if (resumed) continue;
      if (first) relay.log.info({ url: this.status.url }, "a mirror is live");
      Object.assign(this.status, { state: "live", problem: null });
      await pause(complete ? PASS_EVERY_MS : RETRY_PASS_MS, undefined, { signal: link.signal });
    }
  }

  /** Returns false if it must be repeated, for events that were refused and may yet be taken. */
  async #pass(intake: MirrorIntake, data: WireFilter, afterBreak: boolean): Promise<boolean> {
    const { relay } = this.components;
    const { status } = this;
    const progress = this.#progress;
    const began = Math.floor(relay.now() / 1000);
    // An event can be published long after its time, so now and then a pass covers all of them.
    const small = afterBreak && relay.store.status().records < SMALL_STORE;
    const since = small || began - progress.whole > DAY ? 0 : progress.synced - HOUR;
    const pass = (progress.pass ??= { began, since });
    const before = { ...intake.missed, stored: status.stored };

    const authors = new Authors(new History(intake.ask));
    const history = new History(async (filter) => authors.note(await intake.ask(filter)));
    // Events that are dated far ahead would come first, and could fill every answer.
    const until = pass.until ?? pass.began + MAX_CLOCK_LEAD_MS / 1000;
    await history.fetch({ ...data, since: pass.since, until }, async (reached) => {
      await authors.fetchProfiles();
      if (intake.missed.passing > before.passing) return;
      pass.until = reached;
      await this.#save();
    });
    if (history.crowded > 0) {
      this.#warn({ url: status.url }, "a mirror cuts its answers within one second of events");
    }
    if (pass.since === 0 || history.crowded > status.crowded) status.crowded = history.crowded;

    // The newest came first, so a verifier may have lacked an older event that is here now.
    const early = intake.missed.unverified > before.unverified && status.stored > before.stored;
    const complete = intake.missed.passing === before.passing && !early;
    if (complete) progress.synced = pass.began;
    if (pass.since === 0) progress.whole = complete ? pass.began : 0;
    progress.pass = undefined;
    await this.#save();
    return complete;
  }

  /** Without it, a restart only fetches more than it needs to. */
  #save(): Promise<void> {
    return this.components.datastore.putJson(this.#name, this.#progress).catch(() => {});
  }
}

/** A profile names no topic, so those of the topic's authors are asked for. */
class Authors {
  readonly #asked = new Set<string>();
  readonly #waiting: string[] = [];

  constructor(private readonly history: History) {}

  note(page: Seen[]): Seen[] {
    // Forgetting costs a second question and no more.
    if (this.#asked.size > 100_000) this.#asked.clear();
    for (const { pubkey } of page) {
      if (!this.#asked.has(pubkey)) this.#waiting.push(pubkey);
      this.#asked.add(pubkey);
    }
    return page;
  }

  async fetchProfiles(): Promise<void> {
    while (this.#waiting.length > 0) {
      const authors = this.#waiting.splice(0, AUTHORS_PER_ASK);
      await this.history.fetch({ kinds: [PROFILE], authors });
    }
  }
}

function isProgress(saved: unknown): saved is Progress {
  if (!isObject(saved)) return false;
  const { synced, whole, pass = { began: 0, since: 0 } } = saved;
  const times = isObject(pass) ? [synced, whole, pass.began, pass.since, pass.until ?? 0] : [NaN];
  return times.every((time) => Number.isSafeInteger(time) && (time as number) >= 0);
}
