import type { ErrorReporter } from "../hooks/call-safely.js";
import { indexedDbStorage } from "./indexed-db.js";
import { Saved } from "./storage.js";

/** A browser's storage by name, for an outbox that stands alone. */
export class OutboxStorage extends Saved {
  constructor(name: string, report: ErrorReporter) {
    super(indexedDbStorage(name), report);
  }
}
