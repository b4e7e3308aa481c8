// What a message is. The node's plugin and the page both check it.
export const PREFIX = "chat-";

/** A key starts with its author's address, so that nobody can overwrite another's message. */
export function keyFor(author, id) {
  return `${PREFIX}${author}-${id}`;
}

export function isMessage({ k, a, v }) {
  return k.startsWith(keyFor(a, "")) && isText(v?.name, 30) && isText(v?.text, 1000);
}

function isText(value, maxLength) {
  return typeof value === "string" && value.trim() !== "" && value.length <= maxLength;
}
