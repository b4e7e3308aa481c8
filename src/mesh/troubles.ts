// What is wrong between this node and others, and would otherwise go unnoticed.
import type { Logger } from "pino";
import { z } from "zod";
import { throttled, type LogLine } from "../log.js";
import type { DurableDatastore } from "../repo/datastore.js";
import type { Trouble } from "../util/trouble.js";

/** What a peer's greeting has shown of the cluster's secret. */
export type Secret = "ours" | "another" | "none";

/** The members by peer id: where each was, and when it was last known to be linked. */
const roster = z.record(z.string(), z.object({ address: z.string(), seen: z.number() }));

const ROSTER = "members";
const FORGET_MS = 7 * 24 * 3_600_000;
const MAX_MEMBERS = 256;
/** After a start, the members get this long to be dialled. */
const GRACE_MS = 10_000;

export class MeshTroubles {
  /** By the peer id or bootstrap address that each is about. */
  readonly #open = new Map<string, Trouble>();
  readonly #linked = new Set<string>();
  readonly #reached = new Set<string>();
  readonly #warn: LogLine;
  #members = new Map<string, z.output<typeof roster>[string]>();
  #grace: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(
    private readonly datastore: DurableDatastore,
    private readonly log: Logger,
  ) {
    this.#warn = throttled(log, "warn");
  }

  list(): Trouble[] {
    for (const [id, { seen }] of this.#members) {
      if (!this.#linked.has(id) && Date.now() - seen > FORGET_MS) this.forget(id);
    }
    return [...this.#open.values()];
  }

  /** Starts to miss the members that earlier runs have met. */
  async recall(): Promise<void> {
    const saved = await this.datastore.getJson(ROSTER).catch(() => undefined);
    this.#members = new Map(Object.entries(roster.safeParse(saved).data ?? {}));
    this.#grace = setTimeout(() => {
      for (const id of this.#members.keys()) if (!this.#linked.has(id)) this.#miss(id);
    }, GRACE_MS).unref();
  }

  joined(id: string, address: string, secret: Secret): void {
    if (secret === "another") {
      this.#begin(`secret ${id}`, {
        kind: "cluster_secret",
        message: `The peer ${id} at ${address} has another cluster secret, so it is not of this cluster. If it should be, give both the same TOOLDB_CLUSTER_SECRET.`,
      });
    } else this.#open.delete(`secret ${id}`);
    if (secret !== "ours") return this.#lose(id);

    if (this.#open.delete(id)) this.log.info({ peer: id }, "a cluster member is back");
    if (this.#members.size >= MAX_MEMBERS && !this.#members.has(id)) return;
    this.#linked.add(id);
    this.#members.set(id, { address, seen: Date.now() });
    void this.#save();
  }

  left(id: string): void {
    this.#open.delete(`secret ${id}`);
    this.#lose(id);
  }

  reached(address: string): void {
    this.#reached.add(address);
    if (this.#open.delete(address)) this.log.info({ address }, "reached a bootstrap peer");
  }

  unreachable(address: string, cause: string): void {
    const state = this.#reached.has(address)
      ? "cannot be reached any more"
      : "has never been reached";
    if (!this.#open.has(address)) {
      const fields = { trouble: "bootstrap", address, cause };
      this.log.warn(fields, "cannot reach a bootstrap peer; will try again");
    }
    this.#open.set(address, {
      kind: "bootstrap",
      message: `The bootstrap peer ${address} ${state} (${cause}). Check the address, its firewall, and that it runs with this topic.`,
    });
  }

  /** Ends the trouble with a bootstrap address or a member. Returns whether it knew of that. */
  forget(subject: string): boolean {
    const wasMember = this.#members.delete(subject);
    this.#linked.delete(subject);
    if (wasMember) void this.#save();
    return this.#open.delete(subject) || wasMember;
  }

  /** The links that end from here on are this node's own doing. */
  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#grace);
    if (this.#linked.size > 0) await this.#save();
  }

  #lose(id: string): void {
    if (this.#stopped || !this.#linked.has(id)) return;
    void this.#save();
    this.#linked.delete(id);
    this.#miss(id);
  }

  #miss(id: string): void {
    const { address = "", seen = 0 } = this.#members.get(id) ?? {};
    const since = new Date(seen).toISOString().slice(0, 16).replace("T", " ");
    this.#begin(id, {
      kind: "member_gone",
      message: `The cluster member ${id} at ${address} has been gone since ${since} UTC. Start it with the cluster's secret, or retire it with "tooldb-node peers disconnect ${id}".`,
    });
  }

  #begin(subject: string, trouble: Trouble): void {
    if (!this.#open.has(subject)) this.#warn({ trouble: trouble.kind }, trouble.message);
    this.#open.set(subject, trouble);
  }

  #save(): Promise<void> {
    for (const [id, member] of this.#members) if (this.#linked.has(id)) member.seen = Date.now();
    // On a full disk, a member is only forgotten over a restart.
    return this.datastore.putJson(ROSTER, Object.fromEntries(this.#members)).catch(() => {});
  }
}
