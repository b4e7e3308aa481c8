import { createHash, randomBytes } from "node:crypto";
import type { Limits } from "../../config/limits.js";
import { BoundedCache } from "../../util/bounded-cache.js";

export interface Pass {
  token: string;
  expires: number;
}

/** Past this many links or sessions, the earliest end. */
const MAX_PASSES = 100;

/** Tokens that run out. They are held by their hash, so that a look-up's time tells nothing. */
class Passes {
  readonly #expiries = new BoundedCache<string, number>(MAX_PASSES);

  constructor(
    private readonly lifeMs: number,
    private readonly now: () => number,
  ) {}

  issue(): Pass {
    const pass = {
      token: randomBytes(32).toString("base64url"),
      expires: this.now() + this.lifeMs,
    };
    this.#expiries.set(hashOf(pass.token), pass.expires);
    return pass;
  }

  has(token: string): boolean {
    return (this.#expiries.get(hashOf(token)) ?? -Infinity) > this.now();
  }

  /** Returns whether it was valid until now. */
  revoke(token: string): boolean {
    const valid = this.has(token);
    this.#expiries.delete(hashOf(token));
    return valid;
  }
}

/** Whoever can reach the control socket gets a link, and a link opens one session. */
export class SignIn {
  readonly links: Passes;
  readonly sessions: Passes;

  constructor(limits: Pick<Limits, "consoleLinkMs" | "consoleSessionMs">, now: () => number) {
    this.links = new Passes(limits.consoleLinkMs, now);
    this.sessions = new Passes(limits.consoleSessionMs, now);
  }

  redeem(link: string): Pass | undefined {
    return this.links.revoke(link) ? this.sessions.issue() : undefined;
  }
}

function hashOf(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}
