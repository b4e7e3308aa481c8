// A stock Tool Db app on our adapter.
import { createRequire } from "node:module";
import ToolDbNodeAdapter from "tooldb-node/adapter";
import { Arrivals } from "#support/wait.js";

const require = createRequire(import.meta.url);
export const stock = require("tool-db");
const EcdsaUser = require("@tool-db/ecdsa-user").default;

/** It keeps nothing, so that every read is the node's answer. */
class NoStorage extends stock.ToolDbStorageAdapter {
  get = () => Promise.reject(new Error("not found"));
}

/** An account as stock's web3 adapter has it. */
export class EthereumUser extends stock.ToolDbUserAdapter {
  #web3 = require("web3-eth-accounts");
  #account = this.#web3.create();
  getAddress = () => this.#account.address;
  signData = async (hash) => this.#account.sign(hash).signature;
  verifySignature = async ({ h, s, a }) => this.#web3.recover(h, s) === a;
  // A stock client tries to open its stored accounts first, and makes new ones if that fails.
  decryptAccount = (account, password) => this.#web3.decrypt(account, password);
  setUser = (account) => (this.#account = account);
  encryptAccount = (password) =>
    this.#web3.encrypt(this.#account.privateKey, password, { n: 1024 });
}

/** `db.messages` gathers all that arrives. `nodes` need only a `port`. */
export async function stockApp(t, nodes, options = {}, { ToolDb } = stock) {
  const db = new ToolDb({
    networkAdapter: ToolDbNodeAdapter,
    userAdapter: EcdsaUser,
    storageAdapter: NoStorage,
    peers: [nodes].flat().map(({ port }) => ({ host: "127.0.0.1", port })),
    triggerDebouce: 0,
    ...options,
  });
  t.teardown(() => db.close());
  db.messages = new Arrivals();
  db.on("message", (message) => db.messages.push(message));
  db.connected = () => db.messages.take(({ type }) => type === "pong");
  db.acked = ({ id }) => db.messages.take((message) => message.id === id);
  await db.ready;
  return db;
}
