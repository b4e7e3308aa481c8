interface Branch<T> {
  /** The characters between the parent and this branch. */
  label: string;
  values: Set<T> | undefined;
  children: Map<string, Branch<T>> | undefined;
}

/** Values filed under prefixes. A lookup costs the length of the key, however many there are. */
export class PrefixTree<T> {
  readonly #root: Branch<T> = { label: "", values: undefined, children: undefined };

  add(prefix: string, value: T): void {
    let branch = this.#root;
    for (let at = 0; at < prefix.length; at += branch.label.length) {
      const children = (branch.children ??= new Map<string, Branch<T>>());
      const first = prefix.charAt(at);
      let child = children.get(first);
      if (child === undefined) {
        child = { label: prefix.slice(at), values: undefined, children: undefined };
      } else if (!prefix.startsWith(child.label, at)) {
        let shared = 1;
        while (child.label[shared] === prefix[at + shared]) shared++;
        const rest = child;
        const label = rest.label.slice(0, shared);
        rest.label = rest.label.slice(shared);
        child = { label, values: undefined, children: new Map([[rest.label.charAt(0), rest]]) };
      }
      children.set(first, child);
      branch = child;
    }
    (branch.values ??= new Set()).add(value);
  }

  delete(prefix: string, value: T): void {
    const path = this.#path(prefix);
    const last = path.at(-1);
    if (path.reduce((length, { label }) => length + label.length, 0) !== prefix.length) return;
    if (last?.values?.delete(value) && last.values.size === 0) last.values = undefined;

    for (let branch = path.pop(); branch && !branch.values; branch = path.pop()) {
      const siblings = path.at(-1)?.children;
      if (siblings === undefined || (branch.children?.size ?? 0) > 1) return;
      const only = branch.children?.values().next().value;
      const first = branch.label.charAt(0);
      if (only === undefined) {
        siblings.delete(first);
      } else {
        only.label = branch.label + only.label;
        siblings.set(first, only);
      }
    }
  }

  /** The values under every prefix of `key`, shortest prefix first. */
  match(key: string): T[] {
    const found: T[] = [];
    if (!this.#root.values && !this.#root.children?.size) return found;
    for (const { values } of this.#path(key)) {
      if (values) for (const value of values) found.push(value);
    }
    return found;
  }

  #path(key: string): Branch<T>[] {
    const path: Branch<T>[] = [];
    let branch: Branch<T> | undefined = this.#root;
    for (let at = 0; branch !== undefined && key.startsWith(branch.label, at);) {
      path.push(branch);
      at += branch.label.length;
      branch = branch.children?.get(key.charAt(at));
    }
    return path;
  }
}
