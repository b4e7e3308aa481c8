import type { NostrStatus } from "../../nostr/door.js";
import type { MirrorStatus } from "../../nostr/mirror.js";
import { counted } from "../../repo/counted.js";

/** The rows that `status` adds for a node of the Nostr dialect. */
export function nostrRows({ pubkey, signatures, mirrors }: NostrStatus): string[][] {
  return [
    ["Nostr key", pubkey],
    ["Signatures", `libsecp256k1, ${signatures}`],
    ...mirrors.map((mirror, index) => [index === 0 ? "Mirrors" : "", describeMirror(mirror)]),
  ];
}

function describeMirror({ url, state, problem, ...counts }: MirrorStatus): string {
  const { stored, refused, forged, crowded } = counts;
  const parts = [
    state === "down" ? `down (${problem})` : state,
    counted(stored, "new event"),
    refused > 0 && `${refused} refused`,
    forged > 0 && `${forged} forged`,
    crowded > 0 && `${counted(crowded, "second")} cut short`,
  ];
  return `${url}: ${parts.filter(Boolean).join(", ")}`;
}
