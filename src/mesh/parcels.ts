// A parcel is a record on its way between nodes, with what its sender knows about it.
import { createHmac, scrypt, timingSafeEqual } from "node:crypto";
import { promisify } from "node:util";
import { MAX_NESTING } from "../record/check.js";
import { ownerOf } from "../record/decide.js";
import { isTime } from "../record/sound.js";
import type { Trust } from "../relay/pipeline.js";
import type { Store } from "../store/store.js";
import { isObject, nestsDeeper } from "../util/json.js";
import { andThen, type Maybe } from "../util/maybe.js";

/** The deepest value, and the record around it. That is far short of the stack's end. */
const RECORD_NESTING = MAX_NESTING + 1;

/** Proves statements among the nodes that share a secret. Only the proofs cross the wire. */
export class ClusterKey {
  private constructor(private readonly key: Buffer) {}

  /** Slow on purpose: anyone who sees a proof can try guesses against it. */
  static async derive(secret: string, topic: string): Promise<ClusterKey> {
    const derive = promisify<string, string, number, Buffer>(scrypt);
    return new ClusterKey(await derive(secret, `tooldb cluster ${topic}`, 32));
  }

  prove(statement: string): string {
    return createHmac("sha256", this.key).update(statement).digest("base64url");
  }

  believes(statement: string, proof: unknown): boolean {
    const [expected, given] = [this.prove(statement), proof].map((text) =>
      Buffer.from(typeof text === "string" ? text : ""),
    ) as [Buffer, Buffer];
    return given.length === expected.length && timingSafeEqual(given, expected);
  }
}

export interface Parcel {
  record: unknown;
  /** What a node of our own cluster says about the record. Empty for anyone else's word. */
  trust: Trust;
  /** The sender warned that this CRDT document does not match its hash. */
  merged: boolean;
}

export class Parcels {
  constructor(
    private readonly store: Pick<Store, "load" | "dialect">,
    private readonly cluster: ClusterKey | undefined,
  ) {}

  /** `json` is a record as the store holds it. */
  pack(json: string): Maybe<string> {
    const plain = `{"record":${json}}`;
    if (this.store.dialect.name !== "classic") return plain;
    if (!json.startsWith('{"k":"==') && json.endsWith('"c":null}')) return plain;

    const { store, cluster } = this;
    const { record, hashMatches } = store.dialect.parse(json);
    const claimed = cluster && store.dialect.needsClaim(record.k);
    return andThen(
      claimed ? store.load((state) => ownerOf(state, record.k)) : undefined,
      (owner) => {
        const trust: Trust = {
          seen: owner?.author === record.a ? owner.seen : undefined,
          vouched: hashMatches ? undefined : true,
        };
        if (trust.seen === undefined && !trust.vouched) return plain;
        const proof = cluster?.prove(statement(trust, json));
        return `${JSON.stringify({ ...trust, proof }).slice(0, -1)},"record":${json}}`;
      },
    );
  }

  unpack(input: unknown): Parcel {
    const { record, seen, vouched, proof } = isObject(input) ? input : ({} as never);
    const parcel: Parcel = { record, trust: {}, merged: vouched === true };
    if (proof === undefined || !this.cluster || nestsDeeper(record, RECORD_NESTING)) return parcel;
    const trust = { seen: isTime(seen) ? seen : undefined, vouched: parcel.merged };
    const believed = this.cluster.believes(statement(trust, JSON.stringify(record)), proof);
    return believed ? { ...parcel, trust } : parcel;
  }
}

function statement({ seen, vouched }: Trust, json: string): string {
  return `parcel ${seen ?? "-"} ${vouched ? "vouched" : "-"} ${json}`;
}
