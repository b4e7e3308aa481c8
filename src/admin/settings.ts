import { Server as TlsServer } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { SETTINGS } from "../config/environment.js";
import { valueAt } from "../config/load.js";
import type { Config, Rule } from "../config/schema.js";
import { configWarnings } from "../config/warnings.js";
import type { Mesh } from "../mesh/mesh.js";
import type { Renewal } from "../network/acme/renewal.js";
import { readCertificate, toCertificate, type CertificateSummary } from "../network/certificate.js";
import type { PublicServer } from "../network/public-server.js";
import type { PluginHost } from "../plugins/host.js";
import { forecast, type Expiring } from "../relay/forecast.js";
import type { Relay } from "../relay/relay.js";
import { repoPaths } from "../repo/layout.js";
import { messageOf, UserError } from "../util/errors.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import type { Trouble } from "../util/trouble.js";

export type { CertificateSummary };

export interface SettingsComponents {
  log: Logger;
  readConfig(): Config;
  configFile?: string | undefined;
  plugins: PluginHost;
  server: PublicServer;
  mesh: Pick<Mesh, "rulesChanged">;
  relay: Pick<Relay, "store" | "policy" | "now">;
}

/** What is in force after a reload, and what is not. */
export interface Reloaded {
  rules: number;
  plugins: string[];
  certificate: CertificateSummary | null;
  needsRestart: string[];
  /** The file that was read. Null for a node that was started without one. */
  configFile: string | null;
  warnings: string[];
  /** What its new times to live remove. */
  expiring: Expiring[];
}

const RELOADABLE = ["rules", "pow", "accounts", "plugins", "triggerDebouce", "logLevel"];
/** A server can change its certificate, but not whether it speaks TLS. */
const RELOADABLE_WITH_TLS = [...RELOADABLE, "tlsCert", "tlsKey"];

/** The settings of a running node: those that a reload swaps, and how the last one went. */
export class LiveSettings {
  certificate: CertificateSummary | null;
  reloadError: string | null = null;
  needsRestart: string[] = [];
  readonly #reloads = new KeyedQueue();
  #renewal: Renewal | undefined;

  constructor(
    private readonly components: SettingsComponents,
    readonly started: Config,
  ) {
    this.certificate = readCertificate(started)?.summary ?? null;
  }

  get troubles(): Trouble[] {
    const message = this.#renewal?.problem;
    return message ? [{ kind: "certificate", message }] : [];
  }

  /** Starts to keep the domain's certificate, if there is a domain. */
  async start(): Promise<void> {
    const { log, server } = this.components;
    const { started } = this;
    for (const warning of configWarnings(started)) log.warn(warning);
    if (started.domain === undefined || !(server instanceof TlsServer)) return;
    const install = (pem: string): void => {
      const { pair, summary } = toCertificate({ cert: pem, key: pem });
      server.setSecureContext(pair);
      this.certificate = summary;
    };
    const { Renewal } = await import("../network/acme/renewal.js");
    const config = { ...started, domain: started.domain };
    this.#renewal = new Renewal({ log, install }, config, repoPaths(started.repo).acme);
    await this.#renewal.start();
  }

  /** Has a certificate that is due ordered now, and rejects if that leaves the node with none. */
  async awaitCertificate(): Promise<void> {
    await this.#renewal?.hurry();
    if (!this.certificate && this.#renewal) throw new UserError(this.#renewal.problem);
  }

  close(): void {
    this.#renewal?.close();
  }

  /** What the times to live of these rules, or else of a reload, would remove. */
  forecast(rules: Rule[] = this.components.readConfig().rules): Promise<Expiring[]> {
    const { relay } = this.components;
    return forecast(relay.store, rules, relay.policy.config.rules, relay.now());
  }

  reload(): Promise<Reloaded> {
    return this.#reloads.run("", async () => {
      try {
        const reloaded = await this.#swap(this.components.readConfig());
        this.reloadError = null;
        return reloaded;
      } catch (error) {
        const cause = (this.reloadError = messageOf(error));
        this.components.log.error({ cause }, "reload failed; the old settings stay");
        throw error;
      }
    });
  }

  /** All that can fail comes first. The plugins are the last of that, and swap the rules too. */
  async #swap(next: Config): Promise<Reloaded> {
    const { log, plugins, server, mesh, configFile = null } = this.components;
    const given = readCertificate(next);
    const renewed = !this.#renewal && server instanceof TlsServer && given;
    if (renewed) this.#refuseExpired(renewed.summary, next);
    const expiring = await this.forecast(next.rules);
    await plugins.load({ ...next, limits: this.started.limits });

    if (renewed) {
      server.setSecureContext(renewed.pair);
      this.certificate = renewed.summary;
    }
    log.level = next.logLevel;
    mesh.rulesChanged();
    void this.#renewal?.hurry();

    const applied = renewed ? RELOADABLE_WITH_TLS : RELOADABLE;
    const needsRestart = changed(this.started, next).filter((name) => !applied.includes(name));
    this.needsRestart = needsRestart;
    if (needsRestart.length > 0) log.warn({ needsRestart }, "some changed settings need a restart");
    const warnings = configWarnings(next);
    for (const warning of warnings) log.warn(warning);
    for (const loss of expiring) log.warn(loss, "a new time to live removes records");
    log.info("reloaded");
    const { certificate } = this;
    const rules = next.rules.length;
    return {
      rules,
      plugins: next.plugins,
      certificate,
      needsRestart,
      configFile,
      warnings,
      expiring,
    };
  }

  /** A certificate that ran out while in use does not stand in the way of new rules. */
  #refuseExpired({ expires }: CertificateSummary, { tlsCert }: Config): void {
    if (expires > Date.now() || expires >= (this.certificate?.expires ?? 0)) return;
    const day = new Date(expires).toISOString().slice(0, 10);
    throw new UserError(`The certificate ${tlsCert} expired on ${day}. Renew it.`);
  }
}

/** The names of the settings that differ, such as `limits.connections`. */
function changed(before: Config, after: Config): string[] {
  return SETTINGS.filter(
    ({ path }) => !isDeepStrictEqual(valueAt(before, path), valueAt(after, path)),
  ).map(({ path }) => path.join("."));
}
