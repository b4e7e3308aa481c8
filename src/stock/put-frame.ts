import { Frame } from "../relay/frames.js";

/** Built around stored JSON, which is never parsed to be sent. */
export function putFrame(type: "put" | "crdtPut", id: string, json: string): Frame {
  return new Frame(`{"type":"${type}","id":${JSON.stringify(id)},"to":[],"data":${json}}`);
}
