const SLICE_MS = 8;
/** What `map` leaves to promises is not timed, so the count is bounded too. */
const SLICE_ITEMS = 200;

/** Maps a long list a slice at a time, so that a page can paint and take input in between. */
export async function inSlices<T, R>(items: readonly T[], map: (item: T) => R): Promise<R[]> {
  const results: R[] = [];
  while (results.length < items.length) {
    if (results.length > 0) await nextTask();
    const pauseAt = performance.now() + SLICE_MS;
    for (const item of items.slice(results.length, results.length + SLICE_ITEMS)) {
      results.push(map(item));
      if (performance.now() > pauseAt) break;
    }
  }
  return results;
}

const paused: (() => void)[] = [];
let channel: MessageChannel | undefined;

/** A timer would do, but a hidden tab gets only one a second. */
function nextTask(): Promise<void> {
  return new Promise((resume) => {
    if ("setImmediate" in globalThis) return void globalThis.setImmediate(resume);
    channel ??= new MessageChannel();
    channel.port1.onmessage = () => paused.shift()?.();
    channel.port2.postMessage(paused.push(resume));
  });
}
