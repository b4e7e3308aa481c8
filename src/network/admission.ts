import type { Limits } from "../config/limits.js";
import { addressGroup, loopback } from "./addresses.js";

export type AdmissionLimits = Pick<Limits, "connections" | "connectionsPerAddress">;

/** Counts open connections, in all and by address. Loopback counts toward the total only. */
export class Admission {
  readonly #byAddress = new Map<string, number>();
  size = 0;

  constructor(private readonly limits: AdmissionLimits) {}

  /** Returns a function that gives the place back, or the name of the limit that is reached. */
  enter(address: string): (() => void) | keyof AdmissionLimits {
    if (this.size >= this.limits.connections) return "connections";
    const group = addressGroup(address);
    const open = this.#byAddress.get(group) ?? 0;
    if (open >= this.limits.connectionsPerAddress && !loopback.has(address)) {
      return "connectionsPerAddress";
    }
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
