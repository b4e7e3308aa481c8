// The URL of a database. It may hold a password, so no message repeats it.
import { UserError } from "../util/errors.js";
import type { Environment } from "./environment.js";
import { readSecret } from "./secrets.js";

const HOST = String.raw`(\[[\da-f:.]+\]|[^@/?#:,\s]*)(:\d{1,5})?`;
const URL_FORM = new RegExp(
  String.raw`^postgres(ql)?://([^@/?#:]*(?<password>:[^/?#]+)?@)?${HOST}(,${HOST})*(/[^@?#]*)?(\?[^@#]*)?$`,
  "i",
);

/** The setting `store`, from its file if there is one. `sources` learns of that. */
export function readStore(
  given: string | undefined,
  sources: Map<string, string>,
  env: Environment,
): string | undefined {
  let url = given;
  if (env.TOOLDB_STORE_FILE && sources.get("store") !== "--store") {
    url = readSecret("TOOLDB_STORE", env);
    sources.set("store", "TOOLDB_STORE_FILE");
  }
  if (url === undefined) return undefined;
  const source = sources.get("store");
  const where =
    source?.endsWith("STORE") || /^--|_FILE$/.test(source ?? "") ? source : `store in ${source}`;
  const parts = URL_FORM.exec(url);
  if (!parts) {
    throw new UserError(
      `${where} must be a URL such as postgres://USER@HOST:5432/DATABASE. In a password, write / ? and # as %2F, %3F and %23.`,
    );
  }
  const inQuery = new URLSearchParams(url.split("?")[1]).has("password");
  if (source === "--store" && (parts.groups?.password || inQuery)) {
    throw new UserError(
      "--store has a password, which every user of this machine can read there. Put the URL in TOOLDB_STORE_FILE, or the password in PGPASSWORD.",
    );
  }
  if (inQuery)
    throw new UserError(`${where} has a password after its "?". Write it as USER:PASSWORD@.`);
  return url;
}
