// A bundle holds copies of other people's packages, whose licences ask that their notices go along.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

const PACKAGE_FOLDER = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/;
const NOTICE_FILE = /^(licen[cs]e|copying|notice)/i;

/** Writes the notices of every package that esbuild's `metafile` shows in the output. */
export function writeNotices(metafile, file) {
  const inputs = Object.values(metafile.outputs).flatMap((output) => Object.keys(output.inputs));
  const folders = new Set(inputs.flatMap((input) => PACKAGE_FOLDER.exec(input) ?? []));
  const notices = [...new Set([...folders].map(noticeOf))].sort();
  const heading = "This bundle holds code of the following packages.";
  // Many packages of libp2p's name this licence and bring no text of it. The compiler has one.
  const apache = readFileSync(createRequire(import.meta.url).resolve("typescript/LICENSE.txt"));
  const appendix = `For the packages above that name Apache-2.0:\n\n${apache}`;
  writeFileSync(file, `${[heading, ...notices, appendix].join(`\n\n${"=".repeat(80)}\n`)}\n`);
}

function noticeOf(folder) {
  const read = (name) => readFileSync(join(folder, name), "utf8").trim();
  const { name, version, license, author, repository } = JSON.parse(read("package.json"));
  const texts = readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile() && NOTICE_FILE.test(entry.name))
    .map((entry) => read(entry.name));
  if (!license && texts.length === 0) throw new Error(`${name} is bundled, and has no licence`);
  const facts = Object.entries({
    Package: `${name} ${version}`,
    Licence: license?.type ?? license,
    Author: author?.name ?? author,
    Source: repository?.url ?? repository,
  }).flatMap(([label, value]) => (value ? `${label}: ${value}` : []));
  return [facts.join("\n"), ...texts].join("\n\n");
}
