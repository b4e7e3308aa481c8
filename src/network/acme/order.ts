// One order of a certificate from a certificate authority (CA), by ACME's HTTP challenge.
import acme from "acme-client";
import { messageOf } from "../../util/errors.js";

export interface Order {
  domain: string;
  email: string | undefined;
  directory: string;
  accountKey: string;
  /** What the challenge port must answer, by token, while the CA asks. */
  challenges: Map<string, string>;
}

/** The CA has not answered, or wants to be left alone until `retryAt`. */
export class UnavailableError extends Error {
  constructor(
    message: string,
    readonly retryAt = 0,
  ) {
    super(message);
  }
}

const REQUEST_MS = 30_000;
const REPLY_BYTES = 1024 * 1024;
/** The CA is asked how an order stands for about a minute and a half. */
const POLLING = { backoffMin: 250, backoffMax: 5000, backoffAttempts: 22 };

// The library's own retries would sleep unseen for as long as the CA says, and lose the cause of a
// network error.
const { defaults, interceptors } = acme.axios;
Object.assign(defaults, { timeout: REQUEST_MS, maxContentLength: REPLY_BYTES });
interceptors.request.clear();
interceptors.response.clear();
interceptors.response.use(
  (response) => {
    if (response.status !== 429 && response.status < 500) return response;
    const { detail = `status ${response.status}` } = Object(response.data) as { detail?: string };
    throw new UnavailableError(detail, readRetryAfter(String(response.headers["retry-after"])));
  },
  (error: NodeJS.ErrnoException) => {
    throw new UnavailableError(messageOf(error) || String(error.code));
  },
);

export async function createKey(): Promise<string> {
  return (await acme.crypto.createPrivateEcdsaKey()).toString();
}

/** Resolves with a new key and its chain of certificates, in one PEM text. */
export async function orderCertificate(order: Order): Promise<string> {
  const { domain, email, directory: directoryUrl, accountKey, challenges } = order;
  const key = await createKey();
  const [, csr] = await acme.crypto.createCsr({ altNames: [domain] }, key);
  const client = new acme.Client({ directoryUrl, accountKey, ...POLLING });
  await signIn(client, email);
  try {
    const chain = await client.auto({
      csr,
      challengePriority: ["http-01"],
      // Behind NAT, a server often cannot reach its own public address.
      skipChallengeVerification: true,
      challengeCreateFn: (_authorization, { token }, answer) =>
        Promise.resolve(challenges.set(token, answer)),
      challengeRemoveFn: () => Promise.resolve(),
    });
    return `${key.trim()}\n${chain}`;
  } finally {
    challenges.clear();
  }
}

/** Makes the key's account, or finds it. */
async function signIn(client: acme.Client, email: string | undefined): Promise<void> {
  const contact = email === undefined ? undefined : [`mailto:${email}`];
  try {
    await client.createAccount({ termsOfServiceAgreed: true, contact });
  } catch (error) {
    // The library goes on to update an account that it finds, and a CA may refuse an empty update.
    try {
      client.getAccountUrl();
    } catch {
      throw error;
    }
  }
}

/** The header holds seconds or a date. 0 if it holds neither. */
function readRetryAfter(header: string): number {
  return /^\d+$/.test(header) ? Date.now() + Number(header) * 1000 : Date.parse(header) || 0;
}
