import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import type { Config } from "../config/schema.js";
import { messageOf, UserError } from "../util/errors.js";

export interface CertificateSummary {
  /** Whom it is for, such as `DNS:example.org`. */
  names: string;
  /** In milliseconds. */
  expires: number;
}

export interface Certificate {
  /** As a TLS server takes them. */
  pair: { cert: Buffer | string; key: Buffer | string };
  summary: CertificateSummary;
}

/** The certificate and key that the config names, if it names any. */
export function readCertificate({ tlsCert, tlsKey }: Config): Certificate | undefined {
  if (tlsCert === undefined || tlsKey === undefined) return undefined;
  try {
    return toCertificate({ cert: readFileSync(tlsCert), key: readFileSync(tlsKey) });
  } catch (error) {
    throw new UserError(
      `Cannot use the certificate ${tlsCert} with the key ${tlsKey} (${messageOf(error)}). Give a matching pair in PEM form.`,
    );
  }
}

/** Throws unless the two are a pair. */
export function toCertificate(pair: Certificate["pair"]): Certificate {
  if (pair.cert.length === 0 || pair.key.length === 0) throw new Error("one is empty");
  createSecureContext(pair);
  const certificate = new X509Certificate(pair.cert);
  // OpenSSL takes a key of another kind than the certificate's, and then fails every handshake.
  if (!certificate.checkPrivateKey(createPrivateKey(pair.key))) {
    throw new Error("it is not the key of the certificate");
  }
  const { subjectAltName, subject, validTo } = certificate;
  return { pair, summary: { names: subjectAltName ?? subject, expires: Date.parse(validTo) } };
}
