import { AddressRanges } from "#src/network/addresses.js";
import { safeDescription } from "#src/network/webrtc/sdp.js";
import t from "tap";

const own = new AddressRanges(["203.0.113.9"]);
const candidate = (address) => `a=candidate:1 1 udp 1 ${address} 5000 typ host`;
const kept = (lines, sender) =>
  safeDescription(lines.join("\r\n"), own, sender).match(/\S+(?= \d+ typ )/g) ?? [];

const INSIDE = [
  ...[
    "127.0.0.1",
    "10.1.2.3",
    "192.168.0.5",
    "169.254.1.1",
    "0.0.0.0",
    "224.0.0.251",
    "203.0.113.9",
  ],
  ...["::1", "fd00::1", "fe80::1%eth0", "::ffff:10.0.0.1", "::ffff:7f00:1", "64:ff9b::a00:1"],
  ...["localhost", "printer.local", "2130706433", "0177.0.0.1", "127.1"],
];

t.test("only public candidates stay, and the sender's own", async (t) => {
  const lines = [...INSIDE, "198.51.100.1", "2001:db8::1"].map(candidate);
  t.same(kept(lines), ["198.51.100.1", "2001:db8::1"]);
  t.same(kept(lines, "198.51.100.7"), ["198.51.100.1", "2001:db8::1"]);
  t.same(kept(lines, "10.1.2.3"), ["10.1.2.3", "198.51.100.1", "2001:db8::1"]);
  t.equal(kept(Array(100).fill(candidate("198.51.100.1"))).length, 8);
});

t.test("nothing passes that was not understood", async (t) => {
  const lines = [
    "m=audio 9 UDP/TLS/RTP/SAVPF 111",
    `a=mid:0\r${candidate("10.0.0.1")}`,
    "a=candidate:1 1 tcp 1 198.51.100.1 9 typ host tcptype passive",
    "a=ice-ufrag:abcd",
  ];
  const sdp = safeDescription(lines.join("\n"), own);
  t.match(sdp, "\r\na=ice-ufrag:abcd\r\n");
  t.notMatch(sdp, /audio|candidate/);
});
