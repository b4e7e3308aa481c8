/** So many records take a few milliseconds. */
const SLICE = 100;

/** Maps a long list a slice at a time, so that a page can paint and take input in between. */
export async function inSlices<T, R>(items: readonly T[], map: (item: T) => R): Promise<R[]> {
  const results: R[] = [];
  for (const item of items) {
    if (results.length > 0 && results.length % SLICE === 0) await nextTask();
    results.push(map(item));
  }
  return results;
}

/** A timer would do, but a hidden tab gets only one a second. */
function nextTask(): Promise<void> {
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    port1.onmessage = () => resolve(port1.close());
    port2.postMessage(0);
  });
}
