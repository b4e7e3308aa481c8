export type ErrorReporter = (error: unknown) => void;

/** Calls an app's callback. Whether it throws or rejects, the error goes to `report` alone. */
export function callSafely(callback: () => unknown, report: ErrorReporter): void {
  try {
    Promise.resolve(callback()).catch(report);
  } catch (error) {
    report(error);
  }
}
