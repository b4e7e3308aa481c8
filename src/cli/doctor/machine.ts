// The checks that need no network.
import { existsSync, lstatSync, readdirSync, statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import { readSecret } from "../../config/secrets.js";
import { readCertificate } from "../../network/certificate.js";
import { explainRepoError } from "../../repo/errors.js";
import { verifyKeys } from "../../repo/keys/verify-keys.js";
import { readLastBackup } from "../../repo/last-backup.js";
import { readVersion, requireCurrent } from "../../repo/version.js";
import { sizeOf } from "../format.js";
import { describeCertificate, duration } from "../node/output.js";
import { migrateDatabase } from "../repo/database.js";
import { fail, ok, skip, warn, type Check } from "./finding.js";

const DAY_MS = 86_400_000;
/** A daily backup has missed a turn. */
const STALE_BACKUP_MS = 2 * DAY_MS;
const LOW_DISK_BYTES = 1e9;

export const checkRepo: Check = async ({ paths, status }) => {
  const { root } = paths;
  try {
    requireCurrent(paths, readVersion(paths));
    const { uid } = statSync(paths.version);
    const foreign = filesUnder(root).find((file) => file.uid !== uid);
    if (foreign) {
      return fail(`${foreign.path} is not the repo owner's. Run "chown -R ${uid} ${root}".`);
    }
    const decrypted = await verifyKeys(paths, readSecret("TOOLDB_PASSPHRASE"));
    if (!decrypted && !status) {
      return warn("The keys could not be tried. Set TOOLDB_PASSPHRASE_FILE, as the node needs it.");
    }
  } catch (error) {
    throw explainRepoError(error, root);
  }
  if (!existsSync(paths.passphrase)) return ok(`${root} is current, and has its keys.`);
  return warn(
    `The passphrase lies beside the keys. Move ${paths.passphrase} out of the repo, and set TOOLDB_PASSPHRASE_FILE to its new path.`,
  );
};

export const checkDisk: Check = async ({ config, paths, status }) => {
  if (config.store && status?.problem) return fail(`${status.problem}. Check the database.`);
  if (config.store && !status) return ok(await migrateDatabase(config, "nothing"));
  if (config.store) return skip("The records are in PostgreSQL.");
  if (!existsSync(paths.records)) return skip("There is no store.");
  const { bavail, bsize } = statfsSync(paths.records);
  const [free, cap] = [bavail * bsize, config.limits.storeBytes];
  const size = filesUnder(paths.records).reduce((sum, file) => sum + file.size, 0);
  const room = `${sizeOf(free)} free, and the store takes ${sizeOf(size)}.`;
  if (status?.problem) {
    return fail(`The node cannot write (${status.problem}). Free some space, or mend the disk.`);
  }
  if (cap > 0 && status && status.store.bytes > cap * 0.9) {
    return warn(`The store is near its cap of ${sizeOf(cap)}. Raise limits.storeBytes.`);
  }
  if (free > Math.max(LOW_DISK_BYTES, size)) return ok(room);
  return warn(`Only ${room} Free some space: a backup or a compaction takes as much again.`);
};

export const checkBackup: Check = async ({ config, paths }) => {
  if (config.store) return skip("The records are in PostgreSQL, which has its own backups.");
  if (!existsSync(paths.version)) return skip("There is no repo.");
  const last = await readLastBackup(paths);
  const next = 'Run "tooldb-node backup DIR", and have a timer do it daily.';
  if (!last) return warn(`None has been made. ${next}`);
  const age = Date.now() - last.time;
  const made = `The last was made ${duration(age / 1000)} ago, in ${last.folder}.`;
  return age < STALE_BACKUP_MS ? ok(made) : fail(`${made} ${next}`);
};

export const checkCertificate: Check = ({ config, status }) => {
  const trouble = status?.troubles.find(({ kind }) => kind === "certificate");
  if (trouble) return fail(trouble.message);
  const certificate = status ? status.certificate : readCertificate(config)?.summary;
  if (!certificate) {
    if (!config.domain) return skip("The node does not serve TLS itself.");
    if (!status) return skip("The node gets its own once it runs.");
    return warn("The first is being ordered. Run this again in a minute.");
  }
  const [left, text] = [certificate.expires - Date.now(), `${describeCertificate(certificate)}.`];
  // The node's own may be short-lived, and a failure to renew it is a trouble.
  if (left > (config.domain ? 0 : 7 * DAY_MS)) return ok(text);
  return (left > 0 ? warn : fail)(`${text} Renew it, and run "tooldb-node reload".`);
};

/** A running node renames files as they are listed. */
function filesUnder(root: string): { path: string; uid: number; size: number }[] {
  return readdirSync(root).flatMap((name) => {
    const path = join(root, name);
    const stats = name === "lost+found" ? undefined : lstatSync(path, { throwIfNoEntry: false });
    if (!stats) return [];
    return stats.isDirectory() ? filesUnder(path) : { path, uid: stats.uid, size: stats.size };
  });
}
