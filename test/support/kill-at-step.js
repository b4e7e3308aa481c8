// Preloaded into a command, this kills it for real just before its nth rename or deletion. Those
// are the steps at which what a later run finds on disk changes meaning.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

let stepsLeft = Number(process.env.KILL_AT_STEP);

for (const [api, name] of [
  [fs, "renameSync"],
  [fs, "rmSync"],
  [fs.promises, "rename"],
  [fs.promises, "rm"],
]) {
  const original = api[name];
  api[name] = (path, ...rest) => {
    // A file in a folder that is still being built means nothing yet.
    const counts = fs.existsSync(path) && !/\.next\/.*\.tmp$/.test(path);
    if (counts && --stepsLeft === 0) process.kill(process.pid, "SIGKILL");
    return original(path, ...rest);
  };
}
syncBuiltinESMExports();
