// Signs in, and shows the view that the URL's fragment names, such as `#records?prefix=chat/`.
import { byId, element } from "../status/text.js";
import { bans, clients, limits, refusals } from "./lists.js";
import { records } from "./records.js";
import { isSignedIn, session, signIn, signOut } from "./session.js";
import { top } from "./top.js";

/** A view takes the fragment's parameters, and a signal that aborts when it is left. */
const VIEWS = new Map(Object.entries({ top, records, clients, refusals, limits, bans }));

let shown = new AbortController();
let whySignedOut = "";

function tab(name, current) {
  const made = element("a", "", name[0].toUpperCase() + name.slice(1));
  return Object.assign(made, { href: `#${name}`, ariaCurrent: name === current ? "page" : null });
}

function draw() {
  const [, name, query] = /^#?([^?]*)\??(.*)$/s.exec(location.hash);
  const signedIn = isSignedIn();
  const view = signedIn && VIEWS.get(name);
  shown.abort();
  shown = new AbortController();

  byId("tabs").replaceChildren(
    ...["status", ...VIEWS.keys()].map((each) => tab(each, view ? name : "status")),
  );
  byId("tabs").hidden = byId("sign-out").hidden = !signedIn;
  byId("signed-out").hidden = signedIn;
  byId("signed-out").replaceChildren(
    `${whySignedOut} For the console, run `,
    element("code", "", "tooldb-node console"),
    " on the node's machine.",
  );
  byId("overview").hidden = Boolean(view);
  byId("console").hidden = !view;
  const params = Object.fromEntries(new URLSearchParams(query));
  byId("console").replaceChildren(...(view ? [view(params, shown.signal)].flat() : []));
}

function leave(why) {
  whySignedOut = why;
  document.querySelector("dialog")?.close();
  draw();
}

async function navigate() {
  const [, link] = /^#link=([\w-]*)/.exec(location.hash) ?? [];
  if (link !== undefined) {
    history.replaceState(null, "", "#status");
    await signIn(link).catch((error) => (whySignedOut = error.message));
  }
  draw();
}

addEventListener("hashchange", navigate);
session.addEventListener("end", () => leave("Your session has ended."));
byId("sign-out").addEventListener("click", () =>
  signOut().then(
    () => leave("You are signed out."),
    (error) => leave(`This tab is signed out. ${error.message}`),
  ),
);
navigate();
