import { existsSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { health, limitFileSize, putAll, times, unlessRuns } from "#support/limits.js";
import { preloaded, withCompiler } from "#support/preload.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const large = (key) => ann.record(key, "x".repeat(40_000));
const withPrlimit = { skip: unlessRuns("prlimit", "--version") };
const withMounts = {
  skip: unlessRuns("unshare", "-rm", "mount", "-t", "tmpfs", "none", tempDir()),
};

t.jobs = 4;

/** Writes until the disk refuses, and returns the keys that were acknowledged. */
async function fill(wire) {
  const acknowledged = [];
  for (let index = 0; index < 500; index++) {
    const key = `fill/${String(index).padStart(3, "0")}`;
    if ((await wire.result(large(key))) === "StorageFailed") return acknowledged;
    acknowledged.push(key);
  }
  throw new Error("the disk never filled");
}

async function survivesFullDisk(t, node, makeRoom) {
  const wire = await connect(t, node);
  const subscriber = await connect(t, node);
  await subscriber.subscribe("refused/");
  const acknowledged = await fill(wire);
  t.ok(acknowledged.length > 0);
  t.equal(await health(node), 503);
  await node.logs.take(({ msg }) => msg.startsWith("cannot write"));

  const refused = times(50, (index) => large(`refused/${index}`));
  for (const record of refused) {
    t.equal(await wire.result(record), "StorageFailed");
    // A write this small would fit in the store's freed pages, and must not pass for recovery.
    await wire.put(ann.record("refused/small", 1));
    t.equal(await health(node), 503);
  }
  t.same(await wire.keys(), acknowledged, "reads go on, and show nothing that was refused");
  t.same(await subscriber.keys("refused/"), []);
  t.notOk(subscriber.messages.all.some(({ type }) => type === "put"));
  t.ok(node.stderr().split("\n").length < 20, "failures do not flood stderr");

  makeRoom();
  await until("health", async () => (await health(node)) === 200);
  await node.logs.take(({ msg }) => msg === "writes work again");
  t.same(new Set(await putAll(wire, refused)), new Set(["Verified"]));
  t.notOk(node.logs.all.some(({ msg }) => msg === "an uncaught error"));
}

t.test("at a limit on file size", withPrlimit, async (t) => {
  const node = await startNode(t);
  limitFileSize(node, 500_000);
  await survivesFullDisk(t, node, () => limitFileSize(node, "unlimited"));
});

t.test("on a full disk", withMounts, async (t) => {
  const disk = tempDir();
  const mount =
    'mount -t tmpfs -o size=8m none "$0" && head -c 7000000 /dev/zero >"$0/x" && exec "$@"';
  const wrapper = ["unshare", "-rm", "sh", "-c", mount, disk];
  const node = await startNode(t, { repo: join(disk, "repo"), wrapper });
  await survivesFullDisk(t, node, () => rmSync(`/proc/${node.child.pid}/root${disk}/x`));
});

t.test("a node starts on a full disk, and serves reads", withPrlimit, async (t) => {
  const first = await startNode(t);
  const record = large("kept");
  await (await connect(t, first)).put(record);
  await first.stop();
  const node = await first.restart({ wrapper: ["prlimit", "--fsize=8192:"] });
  const wire = await connect(t, node);
  t.same(await wire.get("kept"), record);
  t.equal(await health(node), 503);
  limitFileSize(node, "unlimited");
  t.equal(await wire.result(large("next")), "Verified");
});

t.test("with a disk that fills again and again, just the acks are kept", withPrlimit, async (t) => {
  const node = await startNode(t);
  const wires = await Promise.all(times(4, () => connect(t, node)));
  const acknowledged = [];
  let refusals = 0;
  for (let round = 0; round < 8; round++) {
    const { size } = statSync(join(node.repo, "records/data.mdb"));
    limitFileSize(node, size + 300_000 + round * 50_000);
    const write = async (wire, writer) => {
      const records = times(150, (n) => ann.record(`${round}/${writer}/${n}`, "x".repeat(n * 30)));
      const results = await putAll(wire, records);
      acknowledged.push(...records.filter((_, n) => results[n] === "Verified").map(({ k }) => k));
      refusals += results.filter((result) => result === "StorageFailed").length;
    };
    await Promise.all(wires.map(write));
  }
  t.ok(refusals > 0 && acknowledged.length > 0);
  await node.stop("SIGKILL");
  t.match(await cli(["verify", "--repo", node.repo]), { code: 0 });
  t.same(await (await connect(t, await node.restart())).keys(), acknowledged.sort());
});

async function nodeOnBadDisk(t) {
  const faults = tempDir();
  const env = { ...preloaded("bad-disk"), DISK_FAULTS: faults, UV_USE_IO_URING: "0" };
  const node = await startNode(t, { env });
  return { node, wire: await connect(t, node), fault: (name) => join(faults, name) };
}

t.test("a put is neither acknowledged nor shown before it is synced", withCompiler, async (t) => {
  const { node, wire, fault } = await nodeOnBadDisk(t);
  const reader = await connect(t, node);
  await reader.subscribe("key");
  writeFileSync(fault("sync-hangs"), "");
  const record = ann.record("key", 1);
  const ids = [wire.send({ type: "put", data: record }), wire.send({ type: "put", data: record })];
  await until("the sync", () => existsSync(fault("syncing")));
  await until("health to tell", async () => (await health(node)) === 503, 60_000);
  t.equal(await reader.get("key"), null);
  t.same(
    [...wire.messages.all, ...reader.messages.all].filter(({ type }) => type.startsWith("put")),
    [],
  );

  rmSync(fault("sync-hangs"));
  for (const id of ids) t.match(await wire.next((reply) => reply.id === id), { ok: true });
  t.same(await reader.pushed("key"), record);
  t.equal(await health(node), 200);
});

for (const name of ["sync-fails", "last-page-fails"]) {
  t.test(`when the ${name.replaceAll("-", " ")}`, withCompiler, async (t) => {
    const { node, wire, fault } = await nodeOnBadDisk(t);
    const [before, during] = [ann.record("key", "before"), ann.record("key", "during")];
    await wire.put(before);
    writeFileSync(fault(name), "");
    for (let attempt = 0; attempt < 3; attempt++) {
      t.equal(await wire.result(during), "StorageFailed");
      t.same(await wire.get("key"), before);
      t.equal(await health(node), 503);
    }
    rmSync(fault(name));
    t.equal(await wire.result(during), "Verified");
    t.equal(await health(node), 200);
    await node.stop("SIGKILL");
    t.same(await (await connect(t, await node.restart())).get("key"), during);
  });
}
