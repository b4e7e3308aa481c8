// The one schema behind flags, TOOLDB_* variables and the TOML file.
import { isIP } from "node:net";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { peerIdFromString } from "@libp2p/peer-id";
import { multiaddr } from "@multiformats/multiaddr";
import { z } from "zod";
import { isAddressRange } from "./address-range.js";
import { DEFAULT_TOPIC } from "../protocol/messages.js";
import { isAddress } from "../record/account.js";
import { MAX_KEY_BYTES, MAX_NESTING } from "../record/check.js";
import { MAX_DELAY_MS } from "../util/time.js";
import { DEFAULT_LIMITS, type Limits } from "./limits.js";
import { PEER_ADDRESS, toMultiaddr } from "./peer-address.js";
import { homeFolder } from "./surroundings.js";

function integer(min: number, max = Number.MAX_SAFE_INTEGER): z.ZodNumber {
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  return z.number(`must be a whole number ${range}`).int().min(min).max(max);
}

function textThat(passes: (text: string) => unknown, expected: string): z.ZodString {
  const error = `must be ${expected}`;
  return z.string(error).refine((text) => {
    try {
      return Boolean(passes(text));
    } catch {
      return false;
    }
  }, error);
}

function listOf<T extends z.ZodType>(item: T): z.ZodArray<T> {
  return z.array(item, "must be a list");
}

function oneOf<const T extends string>(...values: T[]): z.ZodEnum<{ [K in T]: K }> {
  return z.enum(values, `must be one of ${values.join(", ")}`);
}

function limit(name: string, initial: number): z.ZodDefault<z.ZodNumber> {
  const min = initial === 0 || name === "rateWaitMs" ? 0 : 1;
  const ceilings: Record<string, number> = { keyBytes: MAX_KEY_BYTES, nesting: MAX_NESTING };
  return integer(min, name.endsWith("Ms") ? MAX_DELAY_MS : ceilings[name]).default(initial);
}

const text = textThat((value) => value !== "", "some text");
const flag = z.boolean("must be true or false");
const port = integer(0, 65535);
const pow = integer(0, 64);
const author = textThat(isAddress, "a P-256 or Ethereum address, or a Nostr public key in hex");
const range = textThat(isAddressRange, "an IP address or a range such as 10.0.0.0/8");
const address = textThat(
  (value) => multiaddr(value).getComponents().length > 1,
  "a multiaddr such as /dns4/example.org/tcp/4001",
);
const peer = textThat(toMultiaddr, PEER_ADDRESS).overwrite((value) => toMultiaddr(value) ?? value);
const domain = textThat(
  (value) => /^(?=.{4,253}$)([a-z\d]([a-z\d-]{0,61}[a-z\d])?\.)+[a-z][a-z\d-]*$/i.test(value),
  "a DNS name such as db.example.org, in ASCII and without a scheme, port or path",
).toLowerCase();
const email = textThat((value) => /^[^\s@,]+@[^\s@,]+$/.test(value), "an email address");
const httpUrl = textThat((value) => /^https?:$/.test(new URL(value).protocol), "an HTTP(S) URL");
const peerOrRange = textThat(
  (value) => isAddressRange(value) || peerIdFromString(value),
  "a peer id, an IP address or a range such as 10.0.0.0/8",
);
const origin = textThat(
  (value) => value === "*" || value === "null" || /^[a-z][a-z\d+.-]*:\/\/[^/\sA-Z]+$/.test(value),
  'an origin such as https://example.org, in lower case and without a path, or "*"',
);
const isWebSocketUrl = (value: string): boolean =>
  /^wss?:\/\/[^#@]+$/.test(value) && !/^(0\.0\.0\.0|\[::\])(:|$)|:0$/.test(new URL(value).host);
const tracker = textThat(
  (value) => value === "default" || isWebSocketUrl(value),
  'a URL such as wss://tracker.example.org, or "default"',
);
const relayUrl = textThat(isWebSocketUrl, "a URL such as wss://relay.example.org");
const publicUrl = textThat(
  (value) => isWebSocketUrl(value) && !value.includes("?"),
  "a URL that clients can dial, such as wss://db.example.org",
);
const stunServer = textThat(
  (value) => /^stun:([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?$/i.test(value),
  "a URL such as stun:stun.example.org:3478",
);

const rule = z.strictObject({
  prefix: z.string("must be text"),
  allow: listOf(author).optional(),
  deny: listOf(author).optional(),
  pow: pow.optional(),
  recordBytes: integer(1).optional(),
  writesPerMinute: integer(1).optional(),
  requireBinding: flag.optional(),
  ttlSeconds: integer(1).optional(),
});

const limits = Object.fromEntries(
  Object.entries(DEFAULT_LIMITS).map(([name, initial]) => [name, limit(name, initial)]),
) as Record<keyof Limits, z.ZodDefault<z.ZodNumber>>;

export const configSchema = z.strictObject({
  repo: text.default(() => join(homeFolder("choose a folder with --repo"), ".tooldb-node")),
  store: z.string("must be text").optional(),
  host: text.default("0.0.0.0"),
  port: port.default(8080),
  p2pPort: port.default(4001),
  topic: text.default(DEFAULT_TOPIC),
  dialect: oneOf("classic", "nostr").default("classic"),
  mirrors: listOf(relayUrl).default([]),
  pow: pow.default(0),
  accounts: oneOf("any", "p256", "ethereum").default("any"),
  plugins: listOf(text).default([]),
  triggerDebouce: integer(0, MAX_DELAY_MS).default(100),
  bootstrap: listOf(peer).default([]),
  announce: listOf(address).default([]),
  stockServers: flag.default(true),
  askClients: flag.optional(),
  trackers: listOf(tracker).default([]),
  serverName: text.optional(),
  publicUrl: publicUrl.optional(),
  webrtcPort: port.optional(),
  webrtcAddresses: listOf(textThat(isIP, "an IP address")).default([]),
  stunServers: listOf(stunServer).default([]),
  origins: listOf(origin).default(["*"]),
  trustedProxies: listOf(range).default([]),
  domain: domain.optional(),
  acmeEmail: email.optional(),
  acmeDirectory: httpUrl.default("https://acme-v02.api.letsencrypt.org/directory"),
  httpPort: port.default(80),
  tlsCert: text.optional(),
  tlsKey: text.optional(),
  adminHost: text.default("127.0.0.1"),
  adminPort: port.optional(),
  threads: integer(0, 256).default(() => Math.min(availableParallelism(), 8)),
  logLevel: oneOf("debug", "info", "warn", "error", "silent").default("info"),
  mesh: z
    .strictObject({
      allow: listOf(peerOrRange).default([]),
      deny: listOf(peerOrRange).default([]),
      syncIntervalMs: integer(100, MAX_DELAY_MS).default(30_000),
      catchUpMs: integer(0, MAX_DELAY_MS).default(30_000),
      trustCluster: flag.default(false),
    })
    .prefault({}),
  limits: z.strictObject(limits).prefault({}),
  rules: listOf(rule).default([]),
});

export type Config = z.output<typeof configSchema>;
export type Rule = z.output<typeof rule>;
