import { rememberedTopic } from "../config/dialect.js";
import type { Config } from "../config/schema.js";
import { nostrDialect } from "../nostr/dialect.js";
import { CLASSIC, type Dialect } from "../record/dialect.js";
import { UserError } from "../util/errors.js";
import { removeAll, writeDurably } from "./files.js";
import type { RepoPaths } from "./layout.js";

/** What a new repo is made for, and what an old one must have been made for. */
export type Purpose = Pick<Config, "dialect" | "topic">;

export function rememberDialect(paths: RepoPaths, purpose?: Purpose): Promise<void> {
  if (purpose?.dialect !== "nostr") return removeAll(paths.dialect);
  const { dialect, topic } = purpose;
  return writeDurably(paths.dialect, `${JSON.stringify({ dialect, topic })}\n`);
}

export function readDialect({ root }: RepoPaths, purpose?: Purpose): Dialect {
  const topic = rememberedTopic(root);
  const dialect = topic === undefined ? CLASSIC : nostrDialect(topic);
  const mismatch = (setting: string, value: string): UserError =>
    new UserError(
      `The repo ${root} was made with --${setting} ${value}. Leave ${setting} unset, or choose a new --repo.`,
    );
  if (purpose && purpose.dialect !== dialect.name) throw mismatch("dialect", dialect.name);
  // Each event is signed for its topic.
  if (purpose && topic !== undefined && purpose.topic !== topic) throw mismatch("topic", topic);
  return dialect;
}
