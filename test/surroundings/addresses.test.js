// Whether nodes can find and reach each other at the addresses that they give out.
import { libp2pPeer } from "#support/libp2p.js";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { circuitRelayTransport } from "@libp2p/circuit-relay-v2";
import { identify } from "@libp2p/identify";
import { multiaddr } from "@multiformats/multiaddr";
import t from "tap";
import { makeCertificate } from "#support/certificates.js";
import { nodeWithClock } from "#support/clock.js";
import { cli, freePort, startNode } from "#support/daemon.js";
import { unlessRuns } from "#support/limits.js";
import { joined, startPeer } from "#support/mesh.js";
import { needs } from "#support/programs.js";

const VETH = "link add name here type veth peer name there".split(" ");
const withNamespaces = { skip: unlessRuns("unshare", "-rn", "ip", ...VETH) };

/** Three network namespaces on one bridge, joined to nothing else. Gives a command to enter each. */
async function hosts(t) {
  const hold = async (...command) => {
    const holder = spawn(command[0], [...command.slice(1), "sh", "-c", "echo; read end"]);
    t.teardown(() => holder.kill());
    await once(holder.stdout, "data");
    return ["nsenter", "-U", "-n", "--preserve-credentials", "-t", String(holder.pid)];
  };
  const ip = ([enter, ...inside], ...lines) =>
    execFileSync(enter, [...inside, "ip", "-batch", "-"], { input: `${lines.join("\n")}\n` });
  const hub = await hold("unshare", "-rn");
  ip(hub, "link add name hub up type bridge");
  return Promise.all(
    [1, 2, 3].map(async (n) => {
      const host = await hold(...hub, "unshare", "-n");
      ip(hub, `link add name port${n} up master hub type veth peer name eth0 netns ${host.at(-1)}`);
      // Of the ranges for documentation, libp2p takes only this one for public.
      ip(host, "link set lo up", "link set eth0 up", `addr add 3fff::${n}/64 dev eth0 nodad`);
      return host;
    }),
  );
}

t.test("nodes tell each other their public addresses", withNamespaces, async (t) => {
  const [first, ...others] = await hosts(t);
  const options = (wrapper) => ({ wrapper, p2pPort: 4001, args: ["--host", "::"] });
  const seed = await startPeer(t, [], options(first));
  t.equal(seed.tcp, `/ip6/3fff::1/tcp/4001/p2p/${seed.peerId}`);
  const [one, two] = await Promise.all(others.map((host) => startPeer(t, [seed], options(host))));
  t.match((await joined(one, two)).address, "/ip6/3fff::3/", "so the mesh outlives its seed");
});

t.test("a node is still found hours after it joined", async (t) => {
  const { node: seed, setClock } = await nodeWithClock(t);
  const early = await startPeer(t, [seed]);
  await joined(seed, early);
  await setClock(7 * 3600_000);
  // Nobody can dial this one, so it must be told where the other is.
  const late = await startPeer(t, [seed], { hidden: true });
  t.ok(await joined(late, early));
});

t.test("a node behind a proxy's sub-path is dialled there", async (t) => {
  const port = await freePort();
  const proxy = createServer((near) => {
    near.on("error", () => {});
    near.once("data", (head) => {
      if (!String(head).startsWith("GET /apps/db ")) return near.destroy();
      const far = connect(port, "127.0.0.1").on("error", () => {});
      far.write(head);
      near.pipe(far).pipe(near);
    });
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  t.teardown(() => void proxy.close().unref());
  const address = `/ip4/127.0.0.1/tcp/${proxy.address().port}/ws/http-path/apps%2Fdb`;

  const seed = await startNode(t);
  const proxied = await startPeer(t, [seed], { port, args: ["--announce", address] });
  await joined(seed, proxied);
  const finder = await startPeer(t, [seed], { hidden: true });
  t.match((await joined(finder, proxied)).address, address);
  t.match(await cli(["put", "k", "1", "--url", proxied.ready.addresses[0]]), { code: 0 });
});

t.test("a certificate is checked against an address's /sni name", needs("openssl"), async (t) => {
  const { tlsCert, tlsKey } = makeCertificate("db.test");
  const { port } = await startNode(t, { config: { tlsCert, tlsKey } });
  const env = { NODE_EXTRA_CA_CERTS: tlsCert };
  const ask = (name) =>
    cli(["keys", "", "--url", `/ip4/127.0.0.1/tcp/${port}/tls/sni/${name}/ws`], { env });
  t.match(await ask("db.test"), { code: 0 });
  t.match(await ask("other.test"), { code: 1, stderr: /altnames/ });
});

t.test("both ends of a relayed circuit are told its time limit in seconds", async (t) => {
  const node = await startNode(t, { config: { limits: { circuitMs: 600_000 } } });
  const peer = (...listen) =>
    libp2pPeer(t, {
      transports: [circuitRelayTransport()],
      addresses: { listen },
      services: { identify: identify() },
    });
  const [caller, listener] = [await peer(), await peer(`${node.tcp}/p2p-circuit`)];
  const accepted = once(listener, "connection:open");
  const circuit = await caller.dial(multiaddr(`${node.tcp}/p2p-circuit/p2p/${listener.peerId}`));
  for (const { limits } of [circuit, (await accepted)[0].detail]) {
    t.ok(limits.seconds > 500 && limits.seconds <= 600, `${limits.seconds} s`);
  }
});
