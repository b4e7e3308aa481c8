// The files in config/, as an operator copies and edits them.
import { readFileSync } from "node:fs";
import { packageFile } from "#src/package.js";

export const shippedPath = (name) => packageFile(`config/${name}`);

/** The file's text with each key of `edits` replaced by its value. Every one must occur. */
export function shipped(name, edits = {}) {
  let text = readFileSync(shippedPath(name), "utf8");
  for (const [from, to] of Object.entries(edits)) {
    if (!text.includes(from)) throw new Error(`config/${name} does not have ${from}`);
    text = text.replaceAll(from, () => to);
  }
  return text;
}
