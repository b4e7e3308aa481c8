// Where `service install` puts things. The units in config/ name the same places.

export const SERVICE = {
  user: "tooldb",
  repo: "/var/lib/tooldb-node",
  backups: "/var/backups/tooldb-node",
  settings: "/etc/tooldb-node",
  config: "/etc/tooldb-node/config.toml",
  passphrase: "/etc/tooldb-node/passphrase",
  /** The variables of the units, and of the commands that root runs. */
  environment: "/etc/tooldb-node/environment",
  units: "/etc/systemd/system",
};

export const NODE_UNIT = "tooldb-node.service";
export const BACKUP_TIMER = "tooldb-node-backup.timer";
export const UNITS = [NODE_UNIT, "tooldb-node-backup.service", BACKUP_TIMER];
