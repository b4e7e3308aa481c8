// A browser tells a page nothing of a message until it is whole. On a slow line, only the pieces of
// a long one show the client that its node is still there.
import { Frame } from "../relay/frames.js";

const PART_LENGTH = 32 * 1024;

/** A push is cut once for all its subscribers. */
const cut = new WeakMap<Frame, Frame[]>();

/** The messages that carry `frame`, or undefined if it is short enough as it is. */
export function partsOf(frame: Frame): Frame[] | undefined {
  const { text } = frame;
  if (text.length <= PART_LENGTH) return undefined;
  let parts = cut.get(frame);
  if (parts) return parts;
  cut.set(frame, (parts = []));
  for (let at = 0; at < text.length; at += PART_LENGTH) {
    const more = at + PART_LENGTH < text.length || undefined;
    parts.push(
      Frame.of({ type: "part", id: "", to: [], more, text: text.slice(at, at + PART_LENGTH) }),
    );
  }
  return parts;
}
