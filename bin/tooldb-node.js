#!/usr/bin/env node
// Nothing else is loaded until this is known to be a Node that can parse and run it.
const [major, minor] = process.versions.node.split(".").map(Number);
if (major < 20 || major === 21 || (major === 20 && minor < 19) || (major === 22 && minor < 1)) {
  fail(`Node ${process.versions.node} cannot run this. Install Node 20.19, or 22.1 or later.`);
}

try {
  const { main } = await import("../dist/bundle/main.js");
  await main(process.argv);
} catch (error) {
  // How Node and the loaders of our native libraries say that no build fits this system.
  const noBuild = /ERR_DLOPEN_FAILED|ADDON_NOT_FOUND|CANNOT_LOAD|Cannot find addon|No native build/;
  if (!noBuild.test(`${error?.code} ${error?.message}`)) throw error;
  fail(
    `A native library does not load on ${process.platform}-${process.arch} (${error.message.split("\n")[0]}). A node needs x64 or arm64, and on Linux glibc 2.34 or later, which Alpine lacks. Use such a system, or the container image.`,
  );
}

function fail(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}
