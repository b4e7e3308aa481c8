// The files that `service install` writes.
import { readFileSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { parse, stringify } from "smol-toml";
import { packageFile, VERSION } from "../../package.js";
import { UserError } from "../../util/errors.js";
import { SERVICE } from "./layout.js";

export const UNIT_MARK = '# Written by "tooldb-node service install"';

/** The command that runs this very package, whatever systemd's PATH holds. */
export const PROGRAM = [process.execPath, packageFile("bin/tooldb-node.js")] as const;

export const ENVIRONMENT = `# The variables of the service, and of "sudo tooldb-node".
TOOLDB_REPO=${SERVICE.repo}
TOOLDB_CONFIG=${SERVICE.config}
TOOLDB_PASSPHRASE_FILE=${SERVICE.passphrase}
#TOOLDB_CLUSTER_SECRET_FILE=${SERVICE.settings}/cluster-secret
`;

export const FIRST_CONFIG = `# ${packageFile("config/config.toml")} shows every setting.
# After a change, run "tooldb-node config check" and then "tooldb-node reload".
adminPort = 8081
`;

/** One of the units in config/. The version makes a new release count as a change. */
export function unitText(name: string): string {
  const shipped = readFileSync(packageFile(`config/${name}`), "utf8")
    .replace(/^# Goes in .*\n/, "")
    .replace(/(?<=^Exec\w+=(sh -c ')?)tooldb-node /gm, () => `${PROGRAM.join(" ")} `);
  return `${UNIT_MARK}, ${VERSION}. Change it with "systemctl edit".\n${shipped}`;
}

/** Sets top-level keys in a TOML text, and leaves its comments and the rest as they are. */
export function withSettings(toml: string, settings: Record<string, unknown>): string {
  for (const [key, value] of Object.entries(settings)) {
    const before = parse(toml);
    if (isDeepStrictEqual(before[key], value)) continue;
    const line = stringify({ [key]: value }).trim();
    const edited =
      key in before
        ? toml.replace(new RegExp(`^[ \\t]*${key}\\s*=\\s*(\\[[^\\]]*\\]|\\S+)`, "m"), () => line)
        : toml.replace(/^(#.*\n)*/, (heading) => `${heading}${line}\n`);
    if (!means(edited, { ...before, [key]: value })) {
      throw new UserError(`Cannot set ${key} in ${SERVICE.config}. Do it by hand: ${line}`);
    }
    toml = edited;
  }
  return toml;
}

function means(toml: string, settings: object): boolean {
  try {
    return isDeepStrictEqual({ ...parse(toml) }, settings);
  } catch {
    return false;
  }
}
