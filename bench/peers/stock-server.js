// The published tool-db in server mode on LevelDB. npm has no WebSocket adapter for it.
import { createRequire } from "node:module";
import { WebSocketServer } from "ws";

const require = createRequire(import.meta.url);
const { ToolDb, ToolDbNetworkAdapter } = require("tool-db");
const port = Number(process.argv[2]);

class Listener extends ToolDbNetworkAdapter {
  constructor(db) {
    super(db);
    db.once("init", () => {
      new WebSocketServer({ host: "127.0.0.1", port }, () => console.log("listening")).on(
        "connection",
        (socket) => this.#accept(socket),
      );
    });
  }

  #accept(socket) {
    let clientId = null;
    const identify = (id) => {
      clientId = id;
      this.clientToSend[id] = (text) => socket.send(text);
      this.isClientConnected[id] = () => socket.readyState === socket.OPEN;
    };
    socket.on("message", (data) => this.onClientMessage(String(data), clientId, identify));
  }
}

new ToolDb({
  server: true,
  port,
  networkAdapter: Listener,
  storageAdapter: require("@tool-db/leveldb-store").default,
  userAdapter: require("@tool-db/ecdsa-user").default,
});
