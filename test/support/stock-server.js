// The published stock server on its LevelDB store, handed its messages without a socket.
import { createRequire } from "node:module";
import { EcdsaUser, stock } from "./stock.js";
import { Arrivals } from "./wait.js";

const require = createRequire(import.meta.url);
const LevelStore = require("@tool-db/leveldb-store").default;

/** `folder` is the server's `storageName`. It holds its store's lock until `close`. */
async function openFolder(folder) {
  const writes = new Arrivals();
  class Store extends LevelStore {
    put = (key, value) => super.put(key, value).then(() => writes.push(key));
  }
  // The server's own account would go to a second store, in the working directory.
  function storageAdapter(db, name) {
    return name ? new stock.ToolDbStorageAdapter(db, name) : new Store(db);
  }
  const options = { server: true, userAdapter: EcdsaUser, storageAdapter, storageName: folder };
  const db = new stock.ToolDb(options);
  await db.ready;

  const replies = new Arrivals();
  db.network.sendToClientId = (_, message) => replies.push(message);
  let lastId = 0;
  const send = (message) => {
    const id = `m${++lastId}`;
    db.network.onClientMessage(JSON.stringify({ ...message, id, to: [] }), "client", () => {});
    return id;
  };
  const request = (message) => {
    const id = send(message);
    return replies.take((reply) => reply.id === id);
  };
  return {
    db,
    /** Resolves once the server has verified the record and written it. */
    put(data) {
      send({ type: data.c ? "crdtPut" : "put", data });
      return writes.take((key) => key === data.k);
    },
    get: async (key) => (await request({ type: "get", key })).data,
    keys: async () => (await request({ type: "query", key: "" })).keys,
    close: () => db.close(),
  };
}

/** Runs `job` on a stock server, and stops it. */
export async function withStockServer(folder, job) {
  const server = await openFolder(folder);
  try {
    return await job(server);
  } finally {
    await server.close();
  }
}

/** Has a stock server store the records, in order. */
export function writeStock(folder, records) {
  return withStockServer(folder, async ({ put }) => {
    for (const record of records) await put(record);
  });
}

/** All that a stock server serves from a folder, by key. */
export function readStock(folder) {
  return withStockServer(folder, async ({ keys, get }) => {
    const rows = (await keys()).map(async (key) => [key, await get(key)]);
    return Object.fromEntries(await Promise.all(rows));
  });
}
