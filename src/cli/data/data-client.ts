import type { FunctionReturn } from "../../protocol/calls.js";
import type { ListOptions } from "../../record/range.js";
import type { SignedRecord } from "../../record/record.js";

export interface DataFlags {
  url?: string;
  private?: boolean;
  record?: boolean;
  existing?: boolean;
}

/** What the data commands use of a client, in either dialect. `own` means the user's namespace. */
export interface DataClient {
  readonly isConnected: boolean;
  onConnect?: () => void;
  onDisconnect?: (cause: string) => void;
  putData(key: string, value: unknown, own?: boolean): Promise<{ data: { k: string } }>;
  getRecord(key: string, own?: boolean): Promise<SignedRecord | null>;
  queryKeys(prefix: string, own?: boolean): Promise<string[]>;
  list(prefix: string, options: ListOptions): Promise<SignedRecord[]>;
  addKeyListener(prefix: string, listener: (record: SignedRecord) => void): unknown;
  subscribeData(prefix: string, own?: boolean, options?: { existing: boolean }): Promise<unknown>;
  doFunction(name: string, args: unknown): Promise<FunctionReturn>;
}
