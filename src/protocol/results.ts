/** The node holds the record, or something that outranks it, on disk. */
export type AcceptedCode = "Verified" | "Duplicate" | "Superseded";

/** Why a request was refused. The first nine are stock Tool Db's own names. */
export type RefusalCode =
  | "InvalidData"
  | "InvalidTimestamp"
  | "AddressMismatch"
  | "NoProofOfWork"
  | "InvalidHashNonce"
  | "InvalidSignature"
  | "InvalidVerification"
  | "CantOverwrite"
  | "CustomVerificationFailed"
  | "KeyMismatch"
  | "BindingRequired"
  | "AuthorDenied"
  | "TooLarge"
  | "TooMany"
  | "RateLimited"
  | "QuotaExceeded"
  | "Expired"
  | "Removed"
  | "StoreFull"
  | "StorageFailed";

export type ResultCode = AcceptedCode | RefusalCode;

export interface Accepted {
  ok: true;
  result: AcceptedCode;
}

export interface Refusal {
  ok: false;
  result: RefusalCode;
  message: string;
  /** With `NoProofOfWork`: the leading zeros that this key needs. */
  pow?: number;
}

export type Outcome = Accepted | Refusal;

export function accept(result: AcceptedCode): Accepted {
  return { ok: true, result };
}

export function refuse(result: RefusalCode, message: string): Refusal {
  return { ok: false, result, message };
}

/** A refusal, for APIs that answer with a promise. */
export class RefusedError extends Error {
  override readonly name = "RefusedError";
  readonly code: RefusalCode;

  constructor({ result, message }: Refusal) {
    super(`${result}: ${message}`);
    this.code = result;
  }
}
