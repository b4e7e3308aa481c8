import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { BIN, tempDir } from "#support/daemon.js";
import t from "tap";

const bin = tempDir();
symlinkSync(BIN, join(bin, "tooldb-node"));
const PATH = [bin, dirname(process.execPath), process.env.PATH].join(":");

const TAB = `unset NODE_OPTIONS; eval "$(tooldb-node completion bash)"
  COMP_WORDS=(tooldb-node "$@") COMP_CWORD=$#; _tooldb_node; echo "\${COMPREPLY[*]}"`;
const offers = (...words) =>
  String(execFileSync("bash", ["-c", TAB, "bash", ...words], { env: { PATH } })).trim();

t.test("bash completes commands, flags and choices, and leaves paths to the shell", async (t) => {
  t.equal(offers("sta"), "start status");
  t.equal(offers("service", "un"), "uninstall");
  t.equal(offers("service", "install", "--d"), "--dry-run --domain --dialect");
  t.equal(offers("peers", "connect", "--j"), "--json");
  t.equal(offers("completion", ""), "bash zsh fish");
  t.equal(offers("peers", "--repo", ""), "");
});
