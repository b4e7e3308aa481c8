// A textarea as the editor of a Y.Text. For a real one, there are y-codemirror and y-prosemirror.
import * as Y from "yjs";

/** Where a position is now. It sticks to its character while others edit around it. */
function indexOf(position, text) {
  try {
    const relative = Y.createRelativePositionFromJSON(position);
    return Y.createAbsolutePositionFromRelativePosition(relative, text.doc)?.index;
  } catch {
    // Anyone can send anything as their cursor.
    return undefined;
  }
}

export function bindTextarea(area, text, awareness) {
  let selection = [];
  const selected = () => {
    selection = [area.selectionStart, area.selectionEnd].map((index) =>
      Y.relativePositionToJSON(Y.createRelativePositionFromTypeIndex(text, index, -1)),
    );
    awareness.setLocalStateField("cursor", selection[1]);
  };
  area.addEventListener("selectionchange", selected);

  area.addEventListener("input", () => {
    // By code points, so that no edit splits an emoji. What was typed ends at the caret.
    const [old, now] = [[...text.toString()], [...area.value]];
    const afterCaret = [...area.value.slice(area.selectionEnd)].length;
    let [head, tail] = [0, 0];
    while (tail < Math.min(old.length, afterCaret) && old.at(-1 - tail) === now.at(-1 - tail))
      tail++;
    while (head < Math.min(old.length, now.length) - tail && old[head] === now[head]) head++;
    const middle = (points) => points.slice(head, points.length - tail).join("");
    const at = old.slice(0, head).join("").length;
    text.doc.transact(() => {
      text.delete(at, middle(old).length);
      text.insert(at, middle(now));
    });
    selected();
  });

  text.observe((_event, { local }) => {
    if (local) return;
    const [start, end] = selection.map((position) => indexOf(position, text));
    area.value = text.toString();
    area.setSelectionRange(start, end);
  });
}

/** Draws the others' carets into an invisible copy of the text, which lies over the textarea. */
export function showCursors(overlay, text, awareness) {
  const draw = () => {
    const content = text.toString();
    const carets = [...awareness.getStates()]
      .map(([id, { name, cursor }]) => ({ id, name, index: indexOf(cursor, text) }))
      .filter(({ id, index }) => id !== awareness.clientID && index !== undefined)
      .sort((a, b) => a.index - b.index);
    const nodes = carets.flatMap(({ id, name, index }, n) => {
      const caret = document.createElement("span");
      caret.dataset.name = typeof name === "string" ? name.slice(0, 24) : "";
      caret.style.setProperty("--hue", id % 360);
      return [content.slice(carets[n - 1]?.index ?? 0, index), caret];
    });
    overlay.replaceChildren(...nodes, `${content.slice(carets.at(-1)?.index ?? 0)}\n`);
  };
  text.observe(draw);
  awareness.on("change", draw);
}
