// A stand-in for Node's official image, made of this machine's files, so that no image is pulled.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { findProgram } from "#support/programs.js";

const TOOLS = ["sh", "env", "install", "ln", "mkdir", "mv"];

const output = (program, ...args) => execFileSync(program, args, { encoding: "utf8" }).trim();

/** Fills the folder `root`, and returns the variables that the image is to have. */
export function fillBase(root, node) {
  const copy = (from, to = from) => cpSync(realpathSync(from), join(root, to), { recursive: true });
  const install = (program, to) => {
    copy(program, to);
    for (const [library] of output("ldd", program).matchAll(/\/\S+/g)) copy(library);
  };
  install(node, "/usr/local/bin/node");
  for (const tool of TOOLS) install(findProgram(tool), `/usr/bin/${tool}`);
  symlinkSync("usr/bin", join(root, "bin"));
  // Node itself does not link all that native modules do.
  const libc = /\/\S+(?=\/libc\.so)/.exec(output("ldd", node))[0];
  for (const name of ["librt.so.1", "libutil.so.1"]) copy(join(libc, name));

  copy(join(realpathSync(findProgram("npm")), "../.."), "/usr/local/lib/npm");
  symlinkSync("../lib/npm/bin/npm-cli.js", join(root, "usr/local/bin/npm"));
  for (const folder of ["etc", "proc", "root", "tmp"]) mkdirSync(join(root, folder));
  const users = "root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh\n";
  writeFileSync(join(root, "etc/passwd"), users);

  // npm inside reaches the registry that it reaches outside, and trusts the same authorities.
  const variables = {
    PATH: "/usr/local/bin:/usr/bin",
    npm_config_registry: output("npm", "config", "get", "registry"),
    npm_config_update_notifier: "false",
  };
  const authorities = output("npm", "config", "get", "cafile");
  if (!existsSync(authorities)) return variables;
  copy(authorities, "/etc/authorities.pem");
  return { ...variables, npm_config_cafile: "/etc/authorities.pem" };
}
