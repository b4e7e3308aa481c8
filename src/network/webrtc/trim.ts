// Each peer takes some 250 KB of native memory, and glibc keeps what is freed until it is asked.
const DELAY_MS = 10_000;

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
    // Without koffi or glibc, later peers use that memory again.
    trim.then((call) => call(0)).catch(() => {});
  }, DELAY_MS).unref();
}
