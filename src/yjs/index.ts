// "tooldb-node/yjs": keeps a Yjs document in signed records, and its awareness in broadcasts.
import { Awareness } from "y-protocols/awareness";
import * as Y from "yjs";
import type { Client } from "../client/client.js";
import { callSafely } from "../hooks/call-safely.js";
import type { SignedRecord } from "../record/record.js";
import { codeOf } from "../util/errors.js";
import { Edits } from "./edits.js";
import { Presence } from "./presence.js";
import { Shelf } from "./shelf.js";

export interface ProviderOptions {
  /** Keep the document in the account's private namespace, where nobody else can edit it. */
  userNamespaced?: boolean;
  /** One of the app's own. It then outlives the provider. */
  awareness?: Awareness;
  /** The least time between two writes, and between two broadcasts. */
  batchMs?: number;
}

export interface ProviderEvents {
  /** `synced` has changed. */
  sync: (synced: boolean) => void;
  /** An edit was refused, or a record was no Yjs update. Without a listener, `db.onError` hears it. */
  error: (error: unknown) => void;
}

/** What befalls a broadcast on a poor line. The next one mends it. */
const UNREMARKABLE: unknown[] = ["Closed", "Disconnected", "Timeout"];

/** Connects a Yjs document to the shared one called `name`, in the manner of y-websocket. */
export class ToolDbProvider {
  readonly awareness: Awareness;
  readonly #listeners = {
    sync: new Set<ProviderEvents["sync"]>(),
    error: new Set<ProviderEvents["error"]>(),
  };
  readonly #shelf: Shelf;
  readonly #edits: Edits;
  readonly #presence: Presence;
  readonly #undos: (() => void)[];
  #synced = false;
  /** What the document held before we came, and a copy of what is stored, until they are compared. */
  #before: { state: Uint8Array; stored: Y.Doc } | undefined;

  constructor(
    private readonly db: Client,
    name: string,
    readonly doc: Y.Doc,
    { userNamespaced = false, awareness, batchMs = 50 }: ProviderOptions = {},
  ) {
    if (typeof name !== "string" || name === "" || /\/y\//.test(`${name}/`)) {
      throw new TypeError('a document needs a name, which may not contain "/y/" or end in "/y"');
    }
    const place = { db, prefix: `${name}/y/`, userNamespaced };
    const report = this.#report;
    const shelf = (this.#shelf = new Shelf(place, report));
    const state = { isConnected: () => db.isConnected, isSynced: () => this.#synced };
    this.#edits = new Edits({ doc, shelf, report, ...state }, batchMs);
    this.awareness = awareness ?? new Awareness(doc);
    this.#presence = new Presence(place, this.awareness, report, batchMs);
    if (doc.store.clients.size > 0) {
      this.#before = { state: Y.encodeStateAsUpdate(doc), stored: new Y.Doc() };
    }

    const edited = (update: Uint8Array, origin: unknown): void => {
      if (origin !== this) this.#edits.add(update);
    };
    const destroy = (): void => this.destroy();
    doc.on("update", edited);
    doc.on("destroy", destroy);
    const watch = db.watch(place.prefix, { userNamespaced });
    watch.subscribe(() => this.#show(watch.getSnapshot()));
    this.#undos = [
      () => doc.off("update", edited),
      () => doc.off("destroy", destroy),
      () => watch.close(),
      () => this.#edits.close(),
      () => this.#presence.close(),
      () => awareness ?? this.awareness.destroy(),
    ];
  }

  /** Whether a node is connected, and the document holds all that the node has. */
  get synced(): boolean {
    return this.#synced;
  }

  on<Name extends keyof ProviderEvents>(name: Name, listener: ProviderEvents[Name]): void {
    this.#listeners[name].add(listener as never);
  }

  off<Name extends keyof ProviderEvents>(name: Name, listener: ProviderEvents[Name]): void {
    this.#listeners[name].delete(listener as never);
  }

  /** Resolves once every edit so far is on a node's disk, however long that takes. A refusal rejects. */
  saved(): Promise<void> {
    return this.#edits.saved();
  }

  /** The address that signs the awareness of a client id. */
  authorOf(clientId: number): string | undefined {
    if (clientId === this.awareness.clientID) return this.db.userAccount.getAddress();
    return this.#presence.authors.get(clientId);
  }

  /** Hands the last edits to the client, and leaves. The client and the document stay open. */
  destroy(): void {
    for (const undo of this.#undos.splice(0)) undo();
    this.#synced = false;
  }

  readonly #report = (error: unknown): void => {
    if (UNREMARKABLE.includes(codeOf(error))) return;
    const listeners = [...this.#listeners.error];
    if (listeners.length === 0) listeners.push((each) => this.db.onError(each));
    for (const listener of listeners) callSafely(() => listener(error), console.error);
  };

  #show({ records, synced }: { records: readonly SignedRecord[]; synced: boolean }): void {
    const updates = this.#shelf.read(records);
    if (updates.length > 0) this.#apply(updates, this.doc);
    if (this.#before) this.#apply(updates, this.#before.stored);
    if (synced === this.#synced) return;
    this.#synced = synced;
    if (synced) this.#sendWhatWasThere();
    this.#presence.connected(synced);
    for (const listener of [...this.#listeners.sync])
      callSafely(() => listener(synced), this.#report);
  }

  /** In one transaction, so that an editor draws once. */
  #apply(updates: Uint8Array[], doc: Y.Doc): void {
    const each = (update: Uint8Array): void =>
      callSafely(() => Y.applyUpdate(doc, update), this.#report);
    callSafely(() => Y.transact(doc, () => updates.forEach(each), this, false), this.#report);
  }

  #sendWhatWasThere(): void {
    if (this.#before === undefined) return;
    const { state, stored } = this.#before;
    this.#before = undefined;
    if (Y.snapshotContainsUpdate(Y.snapshot(stored), state)) return;
    this.#edits.add(Y.diffUpdate(state, Y.encodeStateVector(stored)));
  }
}
