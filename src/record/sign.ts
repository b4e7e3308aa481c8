import { sha256 } from "../util/native.js";
import { sleep } from "../util/time.js";
import { boundNonce, hashedText, hasWork, placeOf, type SignedRecord } from "./record.js";

export interface Signer {
  readonly address: string;
  /** Signs the 64 characters of a hash, and returns the signature as a record's `s`. */
  sign(hash: string): string | Promise<string>;
}

const WORK_SLICE_MS = 10;

/** Makes a key-bound record with `pow` leading zeros. The search leaves the event loop free. */
export async function signRecord<T>(
  signer: Signer,
  { k, v, c, t }: Pick<SignedRecord<T>, "k" | "v" | "c" | "t">,
  pow: number,
): Promise<SignedRecord<T>> {
  const a = signer.address;
  const value = JSON.stringify(v) as string | undefined;
  const text = hashedText(value, a, t);
  const place = placeOf({ k, c });
  let pauseAt = performance.now() + WORK_SLICE_MS;
  for (let counter = 0; ; counter++) {
    const n = boundNonce(place, counter);
    const h = sha256(text + n);
    if (hasWork(h, pow)) {
      // The record holds what was hashed, even if the caller changes its object later.
      const hashed = (value === undefined ? undefined : JSON.parse(value)) as T;
      return { k, a, n, t, h, s: await signer.sign(h), v: hashed, c };
    }
    if (performance.now() > pauseAt) {
      await sleep(0);
      pauseAt = performance.now() + WORK_SLICE_MS;
    }
  }
}
