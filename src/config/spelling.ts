/** Two edits turn one short word into another, such as HOME into HOST. */
const SHORT_WORD = 5;

/** The candidate that `word` is most likely a slip for: within two edits, or one if it is short. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/[_-]/g, "");
  const [best] = candidates
    .map((candidate) => ({ candidate, edits: editDistance(plain(word), plain(candidate)) }))
    .sort((a, b) => a.edits - b.edits);
  return best && best.edits <= (word.length <= SHORT_WORD ? 1 : 2) ? best.candidate : undefined;
}

/** An edit adds, drops or changes a letter, or swaps two neighbours. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, at) => at)];
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Infinity;
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    rows.push(row);
    for (let j = 0; j < b.length; j++) {
      const change = at(i, j) + (a[i] === b[j] ? 0 : 1);
      const swap = a[i] === b[j - 1] && a[i - 1] === b[j] ? at(i - 1, j - 1) + 1 : Infinity;
      row.push(Math.min(change, swap, at(i, j + 1) + 1, at(i + 1, j) + 1));
    }
  }
  return at(a.length, b.length);
}
