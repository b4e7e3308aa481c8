// What a container gives a process that it did not ask for, and what it leaves out.
import { homedir } from "node:os";
import { UserError } from "../util/errors.js";

type Environment = NodeJS.ProcessEnv;

const LINK_NAME = /_SERVICE_(HOST|PORT)(_|$)|_PORT_\d+_(TCP|UDP|SCTP)(_|$)/;
const LINK_VALUE = /^(tcp|udp|sctp):\/\//;

/** For a service named `tooldb`, Kubernetes sets TOOLDB_PORT=tcp://10.0.0.1:8080 and its like. */
export function withoutServiceLinks(env: Environment): Environment {
  const isLink = (name: string): boolean =>
    LINK_NAME.test(name) || (name.endsWith("_PORT") && LINK_VALUE.test(env[name] ?? ""));
  return Object.fromEntries(Object.entries(env).filter(([name]) => !isLink(name)));
}

/** The user's home folder. `remedy` says how to do without one. */
export function homeFolder(remedy: string): string {
  try {
    const home = homedir();
    if (home !== "") return home;
  } catch {
    // Neither HOME nor an entry in /etc/passwd.
  }
  throw new UserError(`This user has no home folder. Set HOME, or ${remedy}.`);
}
