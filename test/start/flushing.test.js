// SIGKILL leaves the page cache alone, so only the order of system calls shows a missing flush.
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { p256Author } from "#support/authors.js";
import { startNode, tempDir } from "#support/daemon.js";
import { connect } from "#support/wire.js";
import t from "tap";

const skip = spawnSync("strace", ["-o", "/dev/null", "true"]).status !== 0 && "needs strace";

t.test(
  "keys are synced before the node serves, and a record before its ack",
  { skip },
  async (t) => {
    const file = join(tempDir(), "trace");
    const calls = "trace=fsync,fdatasync,write,writev,pwrite64,pwritev";
    // With -D the node stays our own child, and gets our signals.
    const wrapper = [
      "strace",
      "-D",
      "-f",
      "--seccomp-bpf",
      "-y",
      "-s",
      8192,
      "-e",
      calls,
      "-o",
      file,
    ];
    const node = await startNode(t, { wrapper });
    const wire = await connect(t, node);
    await wire.subscribe("traced");
    for (const n of [1, 2, 3]) {
      await wire.request({
        type: "put",
        id: `put-${n}`,
        data: p256Author().record("traced", `v-${n}`),
      });
    }
    await node.stop();

    const lines = readFileSync(file, "latin1").split("\n");
    const find = (pattern, from = 0) =>
      lines.findIndex((line, at) => at >= from && pattern.test(line));
    /** Where a call returns: strace splits one that another thread interrupts. */
    const end = (at) =>
      lines[at]?.endsWith("<unfinished ...>")
        ? find(new RegExp(`^${parseInt(lines[at])} +<\\.\\.\\. `), at)
        : at;

    const serving = find(/listening/);
    const keySyncs = lines
      .slice(0, serving)
      .filter((line) => /sync\(\d+<.*\/pkcs8\/.+>/.test(line));
    t.equal(keySyncs.length, 2);

    for (const n of [1, 2, 3]) {
      const written = find(new RegExp(`write\\w*\\(\\d+<[^>]*\\.mdb>.*v-${n}`));
      const flushed = end(find(/sync\(\d+<[^>]*\.mdb>/, written));
      const told = find(new RegExp(`write\\w*\\(\\d+<socket.*(put-${n}|v-${n})`));
      t.ok(
        serving < written && written < flushed && flushed < told,
        `${written} ${flushed} ${told}`,
      );
    }
  },
);
