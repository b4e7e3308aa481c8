// A machine to install the service on: a private mount namespace, with an /etc and a /var of its
// own. No systemd runs there, so its `systemctl` starts the unit's command as the unit's user,
// and waits for its word on a socket like systemd's.
import { execFile, spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { packageFile } from "#src/package.js";
import { tempDir } from "./daemon.js";
import { findProgram, needs } from "./programs.js";

const ENTER = `set -e
mount -t tmpfs -o mode=755 none /mnt
mkdir /mnt/package && mount --rbind "$PACKAGE" /mnt/package
touch /mnt/node && mount --bind "$NODE" /mnt/node
ln -s /mnt/package/bin/tooldb-node.js /mnt/tooldb-node
cp "$MACHINE/systemctl" /mnt
for folder in etc run root var; do mount --bind "$MACHINE/$folder" /$folder; done
cd /root
PATH=/mnt:/usr/sbin:/usr/bin:/sbin:/bin exec env -u NODE_OPTIONS sh -ec "$0"`;

const SYSTEMCTL = `#!/bin/sh
echo "$@" >> /run/calls
alive() { grep -qs '^State:.[^Z]' "/proc/$(cat /run/pid 2>/dev/null || echo none)/status"; }
case $1 in
  enable | disable) exec ${findProgram("systemctl")} --root=/ "$@" ;;
  stop | restart) alive && kill "$(cat /run/pid)"; while alive; do sleep 0.1; done ;;
esac
case $1 in
  start | restart)
    alive && exit
    set -a; . /etc/tooldb-node/environment; cd /
    NOTIFY_SOCKET=@$MACHINE/$$
    systemd-socket-activate --datagram --inetd --listen $NOTIFY_SOCKET \\
      sh -c 'exec cat > /run/heard' > /dev/null 2>&1 &
    trap "kill $!; rm -f /run/heard" EXIT
    until grep -qF $NOTIFY_SOCKET /proc/net/unix; do sleep 0.1; done
    setpriv --reuid tooldb --regid tooldb --init-groups \\
      $(sed -n s/^ExecStart=//p /etc/systemd/system/tooldb-node.service) >> /run/log 2>&1 &
    echo $! > /run/pid
    until grep -qs READY=1 /run/heard; do alive || exit 1; sleep 0.1; done ;;
esac
`;

export function needsMachine() {
  const mounts = process.getuid() === 0 && spawnSync("unshare", ["--mount", "true"]).status === 0;
  if (!mounts) return { skip: "a mount namespace takes root" };
  return needs("systemctl", "systemd-sysusers", "systemd-socket-activate", "setpriv");
}

/** `files` are texts by their path on the machine. */
export function makeMachine(t, files = {}) {
  const root = tempDir();
  const at = (path) => join(root, path);
  const all = {
    "/etc/passwd": "root:x:0:0::/root:/bin/sh\n",
    "/etc/group": "root:x:0:\n",
    "/etc/hosts": "127.0.0.1 localhost\n",
    "/systemctl": SYSTEMCTL,
    ...files,
  };
  for (const folder of ["/run/systemd/system", "/var", "/root"]) {
    mkdirSync(at(folder), { recursive: true });
  }
  for (const [path, text] of Object.entries(all)) {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(path), text);
  }
  chmodSync(at("/root"), 0o700);
  chmodSync(at("/systemctl"), 0o755);

  const env = { MACHINE: root, PACKAGE: packageFile("."), NODE: process.execPath, HOME: "/root" };
  /** Runs a line of shell as the machine's root. */
  const sh = (line) =>
    new Promise((resolve) => {
      const args = ["--mount", "--propagation", "private", "sh", "-c", ENTER, line];
      const options = { env: { ...env, PATH: process.env.PATH } };
      execFile("unshare", args, options, (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, stdout, stderr }),
      );
    });
  t.teardown(() => sh("systemctl stop"));
  return { sh, at, has: (path) => existsSync(at(path)), read: (p) => readFileSync(at(p), "utf8") };
}
