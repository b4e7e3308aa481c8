import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./daemon.js";
import { findProgram } from "./programs.js";

const KEY_KINDS = { ec: ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"], rsa: ["rsa:2048"] };

/** A self-signed certificate for `name` and for loopback. It needs openssl. */
export function makeCertificate(name, { kind = "ec", expired = false } = {}) {
  const cwd = tempDir();
  const openssl = (...args) => execFileSync(findProgram("openssl"), args, { cwd, stdio: "pipe" });
  openssl(
    ...["req", "-new", "-newkey", ...KEY_KINDS[kind], "-nodes", "-subj", `/CN=${name}`],
    ...["-addext", `subjectAltName=DNS:${name},IP:127.0.0.1`, "-keyout", "key.pem", "-out", "csr"],
  );
  // Only `openssl ca` takes a date in the past in every release.
  writeFileSync(join(cwd, "index"), "");
  writeFileSync(
    join(cwd, "ca.cnf"),
    "[ca]\ndatabase=index\nserial=serial\npolicy=any\ncopy_extensions=copy\n[any]\ncommonName=supplied\n",
  );
  openssl(
    ...["ca", "-config", "ca.cnf", "-name", "ca", "-batch", "-selfsign", "-create_serial"],
    ...["-md", "sha256", "-notext", "-outdir", ".", "-keyfile", "key.pem", "-in", "csr"],
    ...["-out", "cert.pem", "-startdate", "20200101000000Z"],
    ...(expired ? ["-enddate", "20200201000000Z"] : ["-days", "30"]),
  );
  const [tlsCert, tlsKey] = [join(cwd, "cert.pem"), join(cwd, "key.pem")];
  return { tlsCert, tlsKey, pem: readFileSync(tlsCert) };
}
