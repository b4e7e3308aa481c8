import type { Limits } from "../config/limits.js";
import { addressGroup, loopback } from "./addresses.js";

export type AdmissionLimits = Pick<Limits, "connections" | "connectionsPerAddress">;

/** Counts open connections, in all and by address. Loopback counts toward the total only. */
export class Admission {
  readonly #byAddress = new Map<string, number>();
  size = 0;

  constructor(private readonly limits: AdmissionLimits) {}

  /** The most connections that one address holds. */
  get busiest(): number {
    let most = 0;
    for (const [group, open] of this.#byAddress) {
      if (open > most && !loopback.has(group) && group !== addressGroup("::1")) most = open;
    }
    return most;
  }

  /** The limit that one more connection from this address would pass. */
  reached(address: string): keyof AdmissionLimits | undefined {
    if (this.size >= this.limits.connections) return "connections";
    const open = this.#byAddress.get(addressGroup(address)) ?? 0;
    const full = open >= this.limits.connectionsPerAddress && !loopback.has(address);
    return full ? "connectionsPerAddress" : undefined;
  }

  /** Returns a function that gives the place back, or the name of the limit that is reached. */
  enter(address: string): (() => void) | keyof AdmissionLimits {
    return this.reached(address) ?? this.add(address);
  }

  /** Takes a place whatever the limits, and returns a function that gives it back. */
  add(address: string): () => void {
    const group = addressGroup(address);
    const open = this.#byAddress.get(group) ?? 0;
    this.size++;
    this.#byAddress.set(group, open + 1);
    return () => {
      this.size--;
      const left = (this.#byAddress.get(group) ?? 1) - 1;
      if (left === 0) this.#byAddress.delete(group);
      else this.#byAddress.set(group, left);
    };
  }
}
