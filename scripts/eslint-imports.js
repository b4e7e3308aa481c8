// An ESLint rule: imports keep to the layers, and form no circle. Types count too.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";

const SOURCE = join(import.meta.dirname, "../src");
const RELATIVE_IMPORT = /(?:from |import ?\(?)"(\.[^"]+)\.js"/g;
const targets = new Map();

function resolve(file, specifier) {
  return `${join(dirname(file), specifier)}.ts`;
}

function importsOf(file) {
  if (!targets.has(file)) {
    const found = existsSync(file) ? readFileSync(file, "utf8").matchAll(RELATIVE_IMPORT) : [];
    targets.set(
      file,
      [...found].map(([, specifier]) => resolve(file, specifier)),
    );
  }
  return targets.get(file);
}

/** The files by which `file` comes to import `goal`, if it does. */
function pathTo(goal, file, seen = new Set()) {
  if (file === goal) return [file];
  if (seen.has(file)) return undefined;
  seen.add(file);
  for (const next of importsOf(file)) {
    const path = pathTo(goal, next, seen);
    if (path) return [file, ...path];
  }
}

/** `layers` lists the entries of src/, lowest first. Those of one layer may import each other. */
export function importsRule(layers) {
  const partOf = (file) => relative(SOURCE, file).split(sep)[0];
  const layerOf = (file) => layers.findIndex((parts) => parts.includes(partOf(file)));
  const create = ({ filename, sourceCode, report }) => ({
    Program(node) {
      if (layerOf(filename) === -1) report({ node, message: "Give this folder a layer." });
      for (const { 1: specifier, index } of sourceCode.text.matchAll(RELATIVE_IMPORT)) {
        const [target, loc] = [resolve(filename, specifier), sourceCode.getLocFromIndex(index)];
        const circle = pathTo(filename, target)?.map((file) => relative(SOURCE, file));
        if (circle) report({ loc, message: `This import closes a circle: ${circle.join(" → ")}.` });
        if (layerOf(target) <= layerOf(filename)) continue;
        report({ loc, message: `${partOf(filename)} lies below ${partOf(target)}.` });
      }
    },
  });
  return { create };
}
