import type { Config, Rule } from "./schema.js";

/** What is valid in the settings, and is unlikely to do what was meant. */
export function configWarnings({ rules }: Config): string[] {
  return rules.flatMap((rule) => [...literalStar(rule), ...expiringAccounts(rule)]);
}

function literalStar({ prefix }: Rule): string[] {
  const star = prefix.indexOf("*", prefix.startsWith(":*.") ? 2 : 0);
  if (star === -1) return [];
  const [given, meant] = [prefix, prefix.slice(0, star)].map((text) => JSON.stringify(text));
  return [
    `The rule for ${given} holds only for keys that have that very "*", which is no wildcard there. Did you mean ${meant}?`,
  ];
}

function expiringAccounts({ prefix, ttlSeconds }: Rule): string[] {
  if (ttlSeconds === undefined || !"==".startsWith(prefix)) return [];
  return [
    `The time to live on ${JSON.stringify(prefix)} covers accounts too: each is gone ${ttlSeconds} s after it was made. To keep them, choose a longer prefix.`,
  ];
}
