// Each action says what it will do, and waits for a yes.
import { drawRecord } from "../status/keys.js";
import { ask, count, element, visible } from "../status/text.js";
import { button, buttons, Notice, redraw } from "./parts.js";
import { call } from "./session.js";

function open(title, ...children) {
  const dialog = element("dialog", "card", element("h2", "", title), ...children);
  dialog.ariaLabel = title;
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** `act` resolves with the words for what it did. */
function confirm({ title, subject, details, verb, act }) {
  const notice = new Notice();
  const cancel = button("Cancel", () => dialog.close());
  const yes = button(verb, () => notice.attempt(run), "danger");
  const dialog = open(
    title,
    element("pre", "", visible(subject)),
    ...details,
    notice.element,
    buttons(cancel, yes),
  );
  cancel.focus();
  async function run() {
    yes.disabled = true;
    cancel.textContent = "Close";
    notice.say("Working…");
    notice.say(await act().finally(() => (yes.disabled = false)), "good");
    for (const part of [yes, ...details]) part.remove();
    cancel.focus();
    redraw();
  }
  return { notice, yes };
}

function checkbox(label, checked) {
  const input = Object.assign(element("input", ""), { type: "checkbox", checked });
  return { input, element: element("label", "", input, label) };
}

const tally = ({ records, keys }) => `${count(records, "record")} of ${count(keys, "key")}`;

/** `scope` is "key", "prefix" or "author". With `release`, a frozen key loses its owner too. */
export function takeDown(scope, name, { release = false } = {}) {
  const cluster = checkbox("On every member of the cluster", true);
  const free = checkbox("Free the frozen names among them, for anyone to claim", release);
  const banToo = checkbox("Ban this author from this node as well", false);
  cluster.element.hidden = true;
  free.element.hidden = release || !(scope === "author" || name.startsWith("="));
  banToo.element.hidden = scope !== "author";
  const target = () => ({
    scope,
    name,
    cluster: !cluster.element.hidden && cluster.input.checked,
    release: free.input.checked,
  });
  const freeing = (verb, { released }) =>
    free.input.checked ? ` and ${verb} ${count(released, "name")}` : "";

  const { notice, yes } = confirm({
    title: release ? "Free this name" : `Take down this ${scope}`,
    subject: name,
    details: [cluster, free, banToo].map((choice) => choice.element),
    verb: release ? "Free the name" : "Take down",
    async act() {
      const chosen = target();
      for (const { input } of [cluster, free, banToo]) input.disabled = true;
      // The ban comes first, or the author could write again in between.
      if (banToo.input.checked) await call("ban", { target: name });
      const removed = await call("remove", chosen);
      const others = chosen.cluster
        ? " The other members follow when they next meet this node."
        : "";
      return `Removed ${tally(removed)}${freeing("freed", removed)}.${others}`;
    },
  });

  async function countFirst() {
    yes.disabled = free.input.disabled = true;
    notice.say("Counting…");
    const found = await call("remove", { ...target(), dryRun: true });
    cluster.element.hidden = !found.inCluster;
    notice.say(
      `This removes ${tally(found)}${freeing("frees", found)} here, and cannot be undone.`,
      "warn",
    );
    yes.disabled = free.input.disabled = false;
  }
  free.input.addEventListener("change", () => notice.attempt(countFirst));
  notice.attempt(countFirst);
}

export function ban(kind, target) {
  const effect = {
    address: "This node closes its connections, and refuses new ones.",
    author: "This node refuses their puts. Their records stay.",
  };
  confirm({
    title: `Ban this ${kind}`,
    subject: target,
    details: [element("p", "", effect[kind])],
    verb: "Ban",
    act: async () => `Banned ${(await call("ban", { target })).target}.`,
  });
}

export function showRecord(key) {
  const [facts, value, notice] = [element("dl", "facts"), element("pre", ""), new Notice()];
  const dialog = open(
    "Record",
    facts,
    value,
    notice.element,
    buttons(button("Close", () => dialog.close())),
  );
  notice.attempt(async () => {
    const record = await ask("record", { key });
    if (record) drawRecord(facts, value, record);
    else notice.say("This key's record has expired or was removed.");
  });
}
