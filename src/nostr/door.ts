// All that a node of the Nostr dialect has and a classic one lacks. The daemon loads it on demand.
import type { Source } from "../hooks/verifiers.js";
import { throttled } from "../log.js";
import type { Entry } from "../record/entry.js";
import type { Signer } from "../record/sign.js";
import type { Relay } from "../relay/relay.js";
import type { Protocol } from "../relay/session.js";
import { schnorr, type Schnorr } from "../signatures/schnorr.js";
import { PrefixTree } from "../util/prefix-tree.js";
import { Answered } from "./answered.js";
import { FunctionServer } from "./functions.js";
import { infoHandlers } from "./info.js";
import { Mirror, type MirrorComponents, type MirrorStatus } from "./mirror.js";
import { NostrSession, type Shared } from "./session.js";
import { eventOf, type Callers } from "./subscription.js";

export interface NostrComponents {
  relay: Relay;
  author: Signer;
  repo: { datastore: MirrorComponents["datastore"]; paths: { answered: string } };
}

export interface NostrStatus {
  pubkey: string;
  /** Which build of libsecp256k1 checks signatures. */
  signatures: Schnorr["name"];
  mirrors: MirrorStatus[];
}

export interface NostrDoor {
  protocol: Protocol;
  /** The handlers of `/`, given that of its page. */
  home(page: Parameters<typeof infoHandlers>[2]): ReturnType<typeof infoHandlers>;
  status(): NostrStatus;
  startMirrors(): void;
  close(): Promise<unknown>;
}

const OWN: Source = { kind: "plugin", id: "plugin" };

export function openNostr({ relay, author, repo }: NostrComponents): NostrDoor {
  const { datastore, paths } = repo;
  const pubkey = author.address;
  const signatures = schnorr().name;
  const urls = [...new Set(relay.config.mirrors)];
  const mirrors = urls.map((url) => new Mirror({ relay, datastore, pubkey }, url));

  const functions = new FunctionServer({
    relay,
    author,
    answered: new Answered(paths.answered),
    reply(entry, to) {
      mirrors.find(({ source }) => source === to)?.send(entry.json);
      // The rules for others' events are not for the node's own answers.
      relay.broadcasts.emit("heard", entry, OWN);
    },
  });
  // Nodes of a cluster may share a key, and must not each run the request. Nor is a call's argument
  // the business of other clients.
  relay.broadcasts.endsHere = (entry) => functions.takes(entry);
  const callers: Callers = new PrefixTree();
  relay.broadcasts.on("heard", (entry, source) => {
    if (functions.takes(entry)) functions.hear(entry, source);
    else deliver(relay, callers, entry);
  });

  const shared: Shared = {
    relay,
    callers,
    functions,
    log: throttled(relay.log, "warn"),
    inFlight: { bytes: 0, puts: 0 },
  };
  return {
    protocol: {
      inFlight: shared.inFlight,
      quiet: true,
      open: (channel, source) => new NostrSession(shared, channel, source),
    },
    home: (page) => infoHandlers(relay, pubkey, page),
    status: () => ({ pubkey, signatures, mirrors: mirrors.map(({ status }) => status) }),
    startMirrors: () => mirrors.forEach((mirror) => mirror.start()),
    close: () => Promise.all(mirrors.map((mirror) => mirror.stop())),
  };
}

/** Passes a function event to each subscription that wants it. */
function deliver({ subscriptions }: Relay, callers: Callers, entry: Entry): void {
  const requests = eventOf(entry).tags.flatMap(([name, id = ""]) => (name === "e" ? id : []));
  for (const subscription of new Set(["", ...requests].flatMap((id) => callers.match(id)))) {
    const frame = subscription.frameFor(entry);
    if (frame === undefined) continue;
    subscription.send(frame);
    subscriptions.deliveries++;
  }
}
