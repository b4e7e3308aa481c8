/** The plainest set of items that reconciliation can run on. */
export class ListedItems {
  constructor(items) {
    this.all = [...new Set(items)].sort();
  }

  items(range) {
    return this.all.filter((item) => item.startsWith(range));
  }

  missing(items) {
    const held = new Set(this.all);
    return items.filter((item) => !held.has(item));
  }

  total() {
    return summarise(this.all);
  }

  split(range) {
    const digits = new Set(this.items(range).map((item) => item.charAt(range.length)));
    return new Map([...digits].map((digit) => [digit, summarise(this.items(range + digit))]));
  }
}

function summarise(items) {
  const sum = items.reduce((total, item) => total + BigInt(`0x${item.slice(12)}`), 0n);
  return { count: items.length, sum };
}
