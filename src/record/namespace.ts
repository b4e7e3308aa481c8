/** The key of `name` in an author's private namespace. */
export function privateKey(author: string, name: string): string {
  return `:${author}.${name}`;
}

/** The only address that may write a private key. Undefined for any other key. */
export function privateOwner(key: string): string | undefined {
  if (!key.startsWith(":")) return undefined;
  const dot = key.indexOf(".");
  return key.slice(1, dot === -1 ? undefined : dot);
}

export function isFrozen(key: string): boolean {
  return key.startsWith("==");
}
