// A Gun relay with its default storage, on loopback, that looks for no other peer.
import { createServer } from "node:http";
import Gun from "gun";

const web = createServer();
Gun({ web, peers: [], multicast: false, stats: false });
web.listen(Number(process.argv[2]), "127.0.0.1", () => console.log("listening"));
