// Keeps a certificate for the node's domain: gets the first, and renews each in good time.
import { X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Logger } from "pino";
import { z } from "zod";
import type { Config } from "../../config/schema.js";
import { makeFolder, removeAll, writeDurably } from "../../repo/files.js";
import { messageOf } from "../../util/errors.js";
import { parseJson } from "../../util/json.js";
import { serveChallenges } from "./challenge-port.js";

export interface RenewalComponents {
  log: Logger;
  /** Puts a key and its chain to use. Throws if they are of no use. */
  install(pem: string): void;
}

/** Kept on disk, so that a node which restarts again and again does not ask each time. */
const setback = z.object({
  failures: z.number(),
  problem: z.string(),
  retryAt: z.number(),
  /** Whether the CA itself has named that time. */
  demanded: z.boolean(),
});

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
/** The longest of Let's Encrypt's limits runs for a week. */
const LONGEST_DEMAND_MS = 7 * 24 * HOUR;

/** Four tries in the first hour: Let's Encrypt allows five to fail. */
export function pauseAfter(failures: number): number {
  return Math.min(6 * HOUR, 2 * MINUTE * 3 ** (failures - 1));
}

export class Renewal {
  readonly #challenges = new Map<string, string>();
  readonly #folder: string;
  #setback: z.output<typeof setback> | undefined;
  #renewAt = 0;
  #order: Promise<void> | undefined;
  #closed = false;
  #timer: NodeJS.Timeout | undefined;
  #closePort = (): void => {};

  /** Each CA has a folder of its own in `folder`, so a test certificate never stands in for a real one. */
  constructor(
    private readonly components: RenewalComponents,
    private readonly config: Config & { domain: string },
    folder: string,
  ) {
    const { host, pathname } = new URL(config.acmeDirectory);
    this.#folder = join(folder, (host + pathname).replace(/[^\w.-]/g, "_"));
  }

  /** Why the last order failed, what to check, and when the next is due. */
  get problem(): string | undefined {
    if (this.#setback === undefined) return undefined;
    const { problem, retryAt, demanded } = this.#setback;
    const time = `${new Date(retryAt).toISOString().slice(0, 16).replace("T", " ")} UTC`;
    return `${problem} The next try is at ${time}${demanded ? ", as the CA asks" : ", or on a reload"}.`;
  }

  async start(): Promise<void> {
    const { log } = this.components;
    this.#closePort = await serveChallenges(this.#challenges, this.config);
    this.#setback = setback.safeParse(parseJson((await this.#read("json")) ?? "")).data;
    if (this.problem) log.warn(this.problem);
    const pem = await this.#read("pem");
    try {
      if (pem !== undefined) this.#use(pem);
    } catch (error) {
      log.warn({ cause: messageOf(error) }, `${this.#file("pem")} is damaged; ordering another`);
    }
    this.#tick();
  }

  /** Ends the pause after a failure, unless the CA has asked for it. Resolves when no order runs. */
  async hurry(): Promise<void> {
    if (this.#setback?.demanded === false) this.#setback.retryAt = Date.now();
    this.#tick();
    await this.#order;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#closePort();
  }

  #tick(): void {
    if (this.#closed || this.#order) return;
    clearTimeout(this.#timer);
    const wait = Math.max(this.#renewAt, this.#setback?.retryAt ?? 0) - Date.now();
    // A timer stands still while the machine sleeps, and a certificate ages on.
    if (wait > 0) return void (this.#timer = setTimeout(() => this.#tick(), Math.min(wait, HOUR)));
    this.#order = this.#renew()
      .catch((error: unknown) => this.#fail(error))
      .then(() => {
        this.#order = undefined;
        this.#tick();
      });
  }

  async #renew(): Promise<void> {
    const { domain, acmeEmail: email, acmeDirectory: directory, httpPort } = this.config;
    const { log } = this.components;
    log.info({ domain, directory }, "ordering a certificate");
    const { createKey, orderCertificate, UnavailableError } = await import("./order.js");
    const keyFile = join(this.#folder, "account.key");
    await makeFolder(this.#folder);
    let accountKey = await readFile(keyFile, "utf8").catch(() => "");
    if (accountKey === "") await writeDurably(keyFile, (accountKey = await createKey()));

    const order = { domain, email, directory, accountKey, challenges: this.#challenges };
    const pem = await orderCertificate(order).catch((error: unknown) => {
      if (!(error instanceof UnavailableError)) {
        const port = httpPort === 80 ? "is open" : `leads to port ${httpPort}`;
        const check = `that ${domain} points to this machine, in IPv6 too if it has such an address, and that port 80 ${port}`;
        throw new Failure(error, check);
      }
      if (error.retryAt > 0) throw new Failure(error, "the CA's limits", error.retryAt);
      throw new Failure(error, `that this machine can reach ${directory}`);
    });
    if (this.#closed) return;
    const { validTo } = this.#use(pem);
    this.#setback = undefined;
    await writeDurably(this.#file("pem"), pem);
    if (this.#renewAt <= Date.now()) throw new Failure("it is old already", "this machine's clock");
    await removeAll(this.#file("json"));
    log.info({ domain, expires: new Date(validTo) }, "got a certificate");
  }

  /** A certificate is renewed when a third of its life is left. */
  #use(pem: string): X509Certificate {
    const certificate = new X509Certificate(pem);
    this.components.install(pem);
    const [from, to] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
    this.#renewAt = to - (to - from) / 3;
    return certificate;
  }

  async #fail(error: unknown): Promise<void> {
    if (this.#closed) return;
    const failure = error instanceof Failure ? error : new Failure(error, "the repo's disk");
    const [failures, now] = [(this.#setback?.failures ?? 0) + 1, Date.now()];
    const demand = Math.min(failure.retryAt, now + LONGEST_DEMAND_MS);
    this.#setback = {
      failures,
      problem: `Cannot get a certificate for ${this.config.domain} ${failure.message}`,
      retryAt: Math.max(demand, now + pauseAfter(failures)),
      demanded: demand > now,
    };
    // It still holds in memory if the disk is what fails.
    await writeDurably(this.#file("json"), JSON.stringify(this.#setback)).catch(() => {});
    this.components.log.error(this.problem);
  }

  #file(ending: string): string {
    return join(this.#folder, `${this.config.domain}.${ending}`);
  }

  #read(ending: string): Promise<string | undefined> {
    return readFile(this.#file(ending), "utf8").catch(() => undefined);
  }
}

class Failure extends Error {
  constructor(
    cause: unknown,
    check: string,
    readonly retryAt = 0,
  ) {
    super(`(${messageOf(cause).slice(0, 500)}). Check ${check}.`);
  }
}
