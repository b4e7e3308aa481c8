// The files of the two pages: the public port's, and the admin port's.
import { readdirSync, readFileSync } from "node:fs";
import type { ServerResponse } from "node:http";
import { extname } from "node:path";
import { send, type Routes } from "../network/http.js";
import { packageFile } from "../package.js";

const TYPES: Record<string, string> = {
  ".css": "text/css",
  ".js": "text/javascript",
  ".svg": "image/svg+xml",
};

/** A page may use its own origin's files and nothing else, and cannot turn text into markup. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
  ...["base-uri", "form-action", "frame-ancestors"].map((directive) => `${directive} 'none'`),
  "require-trusted-types-for 'script'",
].join("; ");

const texts = new Map<string, string>();

/** A file in assets/, read when it is first asked for. */
export function readAsset(name: string): string {
  let text = texts.get(name);
  if (text === undefined)
    texts.set(name, (text = readFileSync(packageFile(`assets/${name}`), "utf8")));
  return text;
}

export function scriptsAndStyles(folder: string): string[] {
  const names = readdirSync(packageFile(`assets/${folder}`));
  return names.filter((name) => extname(name) in TYPES).map((name) => `${folder}/${name}`);
}

/** Serves the named files, and those that both pages share, under `/assets/`. */
export function assetRoutes(names: string[]): Routes {
  const routes: Routes = {};
  for (const name of ["theme.css", "icon.svg", ...names]) {
    const type = TYPES[extname(name)] ?? "text/plain";
    routes[`/assets/${name}`] = {
      GET: (_request, response) => send(response, 200, type, readAsset(name)),
    };
  }
  return routes;
}

/** Keeps a response out of other sites' frames and tags, and out of caches. */
export function confine(response: ServerResponse): void {
  response.setHeader("content-security-policy", CONTENT_SECURITY_POLICY);
  response.setHeader("cross-origin-resource-policy", "same-origin");
  response.setHeader("referrer-policy", "no-referrer");
  response.setHeader("cache-control", "no-store");
}
