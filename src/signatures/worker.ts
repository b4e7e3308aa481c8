// A verifier thread.
import { parentPort } from "node:worker_threads";
import { verifyAll } from "./verify.js";

parentPort?.on("message", (fields: string[]) => parentPort?.postMessage(verifyAll(fields)));
