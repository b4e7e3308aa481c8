/**
 * A value's JSON, or undefined for `undefined`. Throws a `TypeError` that names the path to
 * anything of which JSON would keep nothing, such as a `Blob` or a `Map`.
 */
export function valueJson(value: unknown): string | undefined {
  const json = JSON.stringify(value) as string | undefined;
  if (json === undefined || json === "null") {
    if (value !== undefined && value !== null) throw lost("value", kindOf(value));
  } else if (json.includes("{}")) {
    checkEmpties(value);
  }
  return json;
}

function checkEmpties(root: unknown): void {
  const paths = new Map<unknown, string>();
  JSON.stringify(root, function (this: unknown, name, value: unknown) {
    if (typeof value !== "object" || value === null) return value;
    const step = /^[a-z_$][\w$]*$/i.test(name)
      ? `.${name}`
      : `[${Array.isArray(this) ? name : JSON.stringify(name)}]`;
    const path = paths.has(this) ? `${paths.get(this)}${step}` : "value";
    paths.set(value, path);
    const opaque = kindOf(value) !== "Object" && !(ArrayBuffer.isView(value) && "length" in value);
    if (opaque && Object.keys(value).length === 0 && JSON.stringify(value) === "{}") {
      throw lost(path, kindOf(value));
    }
    return value;
  });
}

function kindOf(value: unknown): string {
  if (typeof value === "number") return String(value);
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

function lost(path: string, kind: string): TypeError {
  return new TypeError(`JSON would keep nothing of the ${kind} at ${path}; convert it first`);
}
