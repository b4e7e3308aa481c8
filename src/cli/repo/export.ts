import { join } from "node:path";
import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import { counted } from "../../repo/counted.js";
import { codeOf, messageOf, UserError } from "../../util/errors.js";
import { withRepo } from "../options.js";
import { locate } from "./locate.js";
import { Spool } from "./spool.js";
import { NO_PROGRESS, withProgress } from "./terminal.js";

const CHUNK_LENGTH = 64 * 1024;

export function exportCommand(program: Command): void {
  withRepo(program.command("export"))
    .description("write the records to standard output as JSON lines")
    .option("--prefix <prefix>", "only the keys that start with this")
    .action(run);
}

async function run(flags: Flags & { prefix?: string }): Promise<void> {
  const { config, paths } = await locate(flags);
  if (config.store) return (await import("./database.js")).exportAll(config, flags.prefix);
  const { withSnapshot } = await import("../../repo/data/snapshot.js");
  const { exportLines } = await import("../../repo/data/export.js");
  const { DATA_FILE } = await import("../../store/lmdb/environment.js");

  let damaged = 0;
  let output: Spool | undefined;
  try {
    await withSnapshot(paths, (snapshot) =>
      withProgress(async (bar) => {
        const lines = exportLines(snapshot, {
          prefix: flags.prefix ?? "",
          // The lines would run through a bar on the same terminal.
          progress: process.stdout.isTTY ? NO_PROGRESS : bar,
          onDamage: () => damaged++,
        });
        output = new Spool(process.stdout, join(paths.records, DATA_FILE));
        for (const chunk of chunksOf(lines)) await output.write(chunk);
      }),
    );
    await output?.end();
  } catch (error) {
    if (error instanceof UserError) throw error;
    // The reader has all that it wants, as `head` does.
    if (codeOf(error) !== "EPIPE") {
      throw new UserError(`The export is not complete (${messageOf(error)}). Do not rely on it.`);
    }
  }
  if (damaged === 0) return;
  throw new UserError(
    `The export leaves out ${counted(damaged, "damaged row")}. Run "tooldb-node verify" to see which.`,
  );
}

function* chunksOf(lines: Iterable<string>): Iterable<string> {
  let chunk = "";
  for (const line of lines) {
    chunk += `${line}\n`;
    if (chunk.length < CHUNK_LENGTH) continue;
    yield chunk;
    chunk = "";
  }
  yield chunk;
}
