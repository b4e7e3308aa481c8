import { PrefixTree } from "../util/prefix-tree.js";
import { privateKey, privateOwner } from "./namespace.js";

/** A pattern that starts so stands for a name in everyone's private namespace. No key starts so. */
const ANYONE = privateKey("*", "");

/** A key pattern is a prefix, or `:*.` and the prefix of a private name. */
export function matchesPattern(pattern: string, key: string): boolean {
  if (!pattern.startsWith(ANYONE)) return key.startsWith(pattern);
  return privateName(key)?.startsWith(pattern.slice(ANYONE.length)) === true;
}

/** What every key that the pattern matches starts with. */
export function prefixOfPattern(pattern: string): string {
  return pattern.startsWith(ANYONE) ? ":" : pattern;
}

function privateName(key: string): string | undefined {
  const owner = privateOwner(key);
  return owner && key.slice(privateKey(owner, "").length);
}

/** Values filed under key patterns. */
export class KeyPatterns<T> {
  readonly #keys = new PrefixTree<T>();
  #names: PrefixTree<T> | undefined;

  add(pattern: string, value: T): void {
    if (!pattern.startsWith(ANYONE)) this.#keys.add(pattern, value);
    else (this.#names ??= new PrefixTree()).add(pattern.slice(ANYONE.length), value);
  }

  delete(pattern: string, value: T): void {
    if (!pattern.startsWith(ANYONE)) this.#keys.delete(pattern, value);
    else this.#names?.delete(pattern.slice(ANYONE.length), value);
  }

  /** Those of the prefixes, shortest first, and then those of the names. */
  match(key: string): T[] {
    const found = this.#keys.match(key);
    if (this.#names === undefined) return found;
    const name = privateName(key);
    return name === undefined ? found : [...found, ...this.#names.match(name)];
  }
}
