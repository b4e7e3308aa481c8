import { closeSync, constants, openSync, realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { UserError } from "../util/errors.js";
import { sha256 } from "../util/native.js";

/** Linux and macOS cut a longer socket path short without a word. */
const MAX_PATH_BYTES = 100;

/** How this system reaches the local socket at `path`, for as long as it is not released. */
export function socketAddress(path: string): { socketPath: string; release: () => void } {
  if (process.platform === "win32") {
    // Its local sockets are named pipes, which lie in no folder.
    const name = sha256(join(realpathSync.native(dirname(path)), basename(path)));
    return { socketPath: `\\\\.\\pipe\\tooldb-node-${name}`, release() {} };
  }
  if (Buffer.byteLength(path) <= MAX_PATH_BYTES) return { socketPath: path, release() {} };
  if (process.platform !== "linux") {
    throw new UserError(`${path} is too long for a socket. Choose a shorter path with --repo.`);
  }
  const fd = openSync(dirname(path), constants.O_DIRECTORY);
  return { socketPath: `/proc/self/fd/${fd}/${basename(path)}`, release: () => closeSync(fd) };
}
