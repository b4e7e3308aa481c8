// A verifier thread. It takes a list of [author, hash, signature] and answers with booleans.
import { parentPort } from "node:worker_threads";
import { verifySignature } from "./verify.js";

parentPort?.on("message", (batch: Parameters<typeof verifySignature>[]) => {
  parentPort?.postMessage(batch.map((check) => verifySignature(...check)));
});
