// What a message is. The node's plugin and the page both check it.
export const PREFIX = "chat-";

/** A key ends with its author's address, so that nobody can overwrite or delete another's message. */
export function isMessage({ k, a, t, v }) {
  // A key from the far future would stay on everyone's first screen.
  const madeAt = parseInt(/^[0-9a-z]{9}/.exec(k.slice(PREFIX.length))?.[0], 36);
  const own = k.endsWith(`-${a}`) && madeAt < t + 600_000;
  return own && (v === null || (isText(v?.name, 30) && isText(v?.text, 1000)));
}

function isText(value, maxLength) {
  return typeof value === "string" && value.trim() !== "" && value.length <= maxLength;
}
