// Scaffolds the next migration, lists it, and raises the repo version. Run it in the project's root.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";

const VERSION_FILE = "src/repo/version.ts";

const description = process.argv.slice(2).join(" ").trim();
const words = description.toLowerCase().match(/[a-z\d]+/g);
if (!words) {
  console.error('Say what the migration does: npm run new-migration -- "Index records by author"');
  process.exit(1);
}

const folders = readdirSync("migrations")
  .filter((name) => /^\d{4}(-[a-z\d]+)+$/.test(name) && existsSync(`migrations/${name}/index.ts`))
  .sort();
const version = folders.length + 1;
const folder = [String(version).padStart(4, "0"), ...words.slice(0, 5)].join("-");
folders.push(folder);

mkdirSync(`migrations/${folder}`);
writeFileSync(
  `migrations/${folder}/index.ts`,
  `import type { Migration } from "../../src/repo/migrate/migration.js";

export default {
  version: ${version},
  description: ${JSON.stringify(description)},
  migrate: () => Promise.reject(new Error("write the step to version ${version}")),
  revert: () => Promise.reject(new Error("write the step back to version ${version - 1}")),
} satisfies Migration;
`,
);
writeFileSync(
  "migrations/index.ts",
  `// Written by scripts/new-migration.js.
import type { Migration } from "../src/repo/migrate/migration.js";
${folders.map((name, at) => `import version${at + 1} from "./${name}/index.js";`).join("\n")}

export const MIGRATIONS: readonly Migration[] = [
  // Oldest first.
${folders.map((_, at) => `  version${at + 1},`).join("\n")}
];
`,
);
const source = readFileSync(VERSION_FILE, "utf8");
writeFileSync(VERSION_FILE, source.replace(/(?<=REPO_VERSION = )\d+/, version));
console.log(
  `The repo version is now ${version}. Write the steps in migrations/${folder}/index.ts.`,
);
