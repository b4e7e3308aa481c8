// Pebble, Let's Encrypt's test CA, and the DNS server that it asks. Both stay on loopback.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { request } from "./admin.js";
import { makeCertificate } from "./certificates.js";
import { freePort, tempFile } from "./daemon.js";
import { findProgram } from "./programs.js";
import { until } from "./wait.js";

export const PEBBLE = ["pebble", "pebble-challtestsrv", "openssl"];

function run(t, name, args, env) {
  const child = spawn(findProgram(name), args, { env, stdio: "ignore" });
  const exited = once(child, "exit");
  const stop = () => (child.kill("SIGKILL"), exited);
  t.teardown(stop);
  return stop;
}

const local = async () => `127.0.0.1:${await freePort()}`;
const answers = (url, options) => until(url, () => request(url, options).catch(() => false));

/** Every name leads to 127.0.0.1, where the CA knocks at `httpPort`. */
export async function startPebble(t, { validSeconds }) {
  const [dns, dnsAdmin, api, admin] = [await local(), await local(), await local(), await local()];
  const httpPort = await freePort();
  const off = ["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="];
  run(t, "pebble-challtestsrv", ["-dns01", dns, "-management", dnsAdmin, ...off]);

  const { tlsCert, tlsKey, pem: ca } = makeCertificate("pebble.test");
  const pebble = {
    ...{ listenAddress: api, managementListenAddress: admin, httpPort, tlsPort: await freePort() },
    ...{ certificate: tlsCert, privateKey: tlsKey, certificateValidityPeriod: validSeconds },
  };
  const config = tempFile("pebble.json", JSON.stringify({ pebble }));
  const env = { PEBBLE_VA_NOSLEEP: "1" };
  const stop = run(t, "pebble", ["-config", config, "-dnsserver", dns, "-strict"], env);

  const directory = `https://${api}/dir`;
  await Promise.all([answers(`http://${dnsAdmin}`), answers(directory, { ca })]);
  const { body: root } = await answers(`https://${admin}/roots/0`, { ca });
  return { directory, httpPort, root, stop, env: { NODE_EXTRA_CA_CERTS: tlsCert } };
}
