import type { Config } from "./schema.js";

/** What is valid in the settings, and is unlikely to do what was meant. */
export function configWarnings({ rules }: Config): string[] {
  return rules
    .filter(({ prefix }) => prefix.includes("*"))
    .map(({ prefix }) => {
      const meant = JSON.stringify(prefix.slice(0, prefix.indexOf("*")));
      return `The rule for ${JSON.stringify(prefix)} holds only for keys that have that very "*": a prefix has no wildcards. Did you mean ${meant}?`;
    });
}
