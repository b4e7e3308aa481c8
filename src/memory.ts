// glibc keeps freed memory until it is asked for it. After a busy spell that is half of the node's.
import { getHeapStatistics } from "node:v8";

const DELAY_MS = 10_000;
const SHRUNK_BYTES = 8 * 2 ** 20;

let due = false;
let trim: Promise<(keep: number) => unknown> | undefined;

/** Gives freed memory back to the system, soon and at most once in ten seconds. */
export function trimMemory(): void {
  if (due) return;
  due = true;
  setTimeout(() => {
    due = false;
    trim ??= import("koffi").then(({ default: koffi }) =>
      koffi.load("libc.so.6").func("int malloc_trim(size_t)"),
    );
    // Without koffi or glibc, the next busy spell uses that memory again.
    trim.then((call) => call(0)).catch(() => {});
  }, DELAY_MS).unref();
}

/** V8 shrinks its heap once a node has been quiet for a while, and frees many buffers with it. */
export function trimWhenHeapShrinks(): void {
  let before = 0;
  setInterval(() => {
    const size = getHeapStatistics().total_heap_size;
    if (size < before - SHRUNK_BYTES) trimMemory();
    before = size;
  }, DELAY_MS / 5).unref();
}
