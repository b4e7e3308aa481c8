/** A scheme, the longest DNS name and a port. */
const LONGEST_ORIGIN = 300;

/** A request without an origin is not from a browser, and could claim any origin it liked. */
export function allowsOrigin(origins: readonly string[], origin: string | undefined): boolean {
  return origin === undefined || origins.some((pattern) => matches(pattern, origin));
}

/** A `*` that opens the host may span dots, as in `*.example.org`. No other does. */
function matches(pattern: string, origin: string): boolean {
  if (pattern === "*" || pattern === origin) return true;
  if (!pattern.includes("*") || origin.length > LONGEST_ORIGIN) return false;
  const source = pattern
    .replace(/[^\w*/:-]/g, "\\$&")
    .replace(/:\*$/, "(:\\d+)?")
    .replace(/(?<=:\/\/)\*(?=$|\\\.|[:(])/, "[\\w.-]+")
    .replace(/\*+/g, "[\\w-]+");
  return new RegExp(`^${source}$`).test(origin);
}
