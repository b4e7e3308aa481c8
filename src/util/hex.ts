const IS_DIGIT = new Uint8Array(128);
for (const digit of "0123456789abcdef") IS_DIGIT[digit.charCodeAt(0)] = 1;

/** Whether it is so many lower-case hex digits. A regular expression mispredicts on random ones. */
export function isHex(text: unknown, digits: number): boolean {
  if (typeof text !== "string" || text.length !== digits) return false;
  let all = 1;
  for (let at = 0; at < digits; at++) all &= IS_DIGIT[text.charCodeAt(at)] ?? 0;
  return all === 1;
}
