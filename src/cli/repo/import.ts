import { createReadStream, fstatSync, openSync } from "node:fs";
import type { Command } from "commander";
import type { DataMethods } from "../../admin/data-methods.js";
import type { Flags } from "../../config/load.js";
import { cannotRead } from "../../config/text-file.js";
import { explainRepoError } from "../../repo/errors.js";
import { counted } from "../../repo/counted.js";
import type { LineOutcome } from "../../repo/data/import.js";
import { readLines, type Line } from "../../repo/data/lines.js";
import type { RepoPaths } from "../../repo/layout.js";
import type { Progress } from "../../repo/progress.js";
import { readVersion } from "../../repo/version.js";
import { UserError } from "../../util/errors.js";
import { confirm, onTerminal } from "../confirm.js";
import { withRepo } from "../options.js";
import { asCaller } from "../service/sudo.js";
import { locate } from "./locate.js";
import { drained, say, warn, withProgress } from "./terminal.js";

/** One step is a chunk or this many lines: enough to share a flush, too few to stall a node. */
const CHUNK_BYTES = 256 * 1024;
const STEP_LINES = 1000;

interface Input {
  chunks: AsyncIterable<Buffer>;
  /** Unknown for a pipe. */
  size: number | undefined;
}

type Tally = Record<Extract<LineOutcome, { ok: true }>["result"] | "refused", number>;

export function importCommand(program: Command): void {
  withRepo(program.command("import"))
    .description("verify and store records from JSON lines; makes the repo if need be")
    .argument("<file>", "the file to read, or - for standard input")
    .option("--trust", "also take an export's ownership times, removals and vouched documents")
    .action(run);
}

async function run(file: string, flags: Flags): Promise<void> {
  const located = await locate(flags);
  const input = await asCaller(() => openInput(file));
  const isNew = await agreeOnNewRepo(located.paths);
  const { withWriter } = await import("./writer.js");
  const tally = await withWriter(located, { create: true }, (writer) =>
    withProgress((progress) => importAll(input, writer, flags.trust === true, progress)),
  );

  const { Verified, Duplicate, Superseded, Restored, Skipped, refused } = tally;
  say(
    `Imported ${counted(Verified, "record")}; ${Duplicate} already held, ${Superseded} superseded, ${refused} refused.`,
  );
  const state = "of removals, owners and signatures";
  if (Restored > 0) say(`Restored ${counted(Restored, "line")} ${state}.`);
  if (Skipped > 0) say(`Skipped ${counted(Skipped, "line")} ${state}, which --trust restores.`);
  if (isNew) say(`There was no repo at ${located.paths.root}, so a new one was made.`);
  // A plugin may have left a timer running.
  await drained();
  process.exit(refused > 0 ? 1 : 0);
}

/** A mistyped `--repo` looks just like the wish for a new one. */
async function agreeOnNewRepo(paths: RepoPaths): Promise<boolean> {
  try {
    if (readVersion(paths) !== undefined) return false;
  } catch (error) {
    throw explainRepoError(error, paths.root);
  }
  const question = `There is no repo at ${paths.root}. Make a new one?`;
  if (!onTerminal() || (await confirm(question))) return true;
  throw new UserError("Nothing was imported. Check --repo.");
}

/** Opens the file before the repo, so that a mistyped name makes no repo. */
function openInput(file: string): Input {
  try {
    const fd = file === "-" ? 0 : openSync(file, "r");
    const stats = fstatSync(fd);
    if (stats.isDirectory()) throw new Error("it is a folder");
    const chunks =
      file === "-" ? process.stdin : createReadStream(file, { fd, highWaterMark: CHUNK_BYTES });
    return { chunks, size: stats.isFile() ? stats.size : undefined };
  } catch (error) {
    throw cannotRead(error, file, "the import file");
  }
}

async function importAll(
  { chunks, size }: Input,
  writer: DataMethods,
  trust: boolean,
  progress: Progress,
): Promise<Tally> {
  async function* measured(): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      yield chunk;
      if (size !== undefined) progress.advance(chunk.length);
    }
  }
  const tally = { Verified: 0, Duplicate: 0, Superseded: 0, Restored: 0, Skipped: 0, refused: 0 };
  progress.begin("Importing", size);
  for await (const lines of readLines(measured(), await writer.importLimit({}))) {
    if (size === undefined) progress.advance(lines.length);
    while (lines.length > 0) await importStep(lines.splice(0, STEP_LINES), writer, trust, tally);
  }
  return tally;
}

async function importStep(
  step: Line[],
  writer: DataMethods,
  trust: boolean,
  tally: Tally,
): Promise<void> {
  const lines = step.flatMap(({ content }) => (typeof content === "string" ? content : []));
  const outcomes = (await writer.import({ lines, trust })).values();
  for (const { number, content } of step) {
    const outcome = typeof content === "string" ? (outcomes.next().value as LineOutcome) : content;
    if (outcome.result === "StorageFailed") {
      throw new UserError(
        `The import stopped at line ${number}: the store cannot be written. Free some disk space, and run it again.`,
      );
    }
    tally[outcome.ok ? outcome.result : "refused"]++;
    if (!outcome.ok) warn(`line ${number}: ${outcome.result}: ${outcome.message}`);
  }
  await drained();
}
