import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import ts from "typescript-eslint";
import { importsRule } from "./scripts/eslint-imports.js";

/** docs/architecture.md says what each is for. */
const LAYERS = [
  ["util", "package.ts"],
  ["protocol", "record"],
  ["hooks"],
  ["client"],
  ["adapter", "encryption", "yjs"],
  ["config"],
  ["log.ts", "memory.ts", "signatures", "store"],
  ["relay"],
  ["stock"],
  ["classic", "nostr"],
  ["repo", "plugins", "network"],
  ["rpc", "mesh"],
  ["admin"],
  ["daemon.ts"],
  ["start-node.ts", "index.ts", "cli"],
];
const PORTABLE = ["record", "protocol", "hooks", "util", "client", "adapter", "encryption", "yjs"];

export default defineConfig(
  { ignores: ["**/dist", ".tap", "test/fixtures"] },
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  {
    files: ["**/*.ts"],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "max-lines": ["error", 400],
    },
  },
  {
    files: ["src/**"],
    plugins: { project: { rules: { imports: importsRule(LAYERS) } } },
    rules: { "project/imports": "error" },
  },
  {
    // These folders run in browsers too.
    files: PORTABLE.map((folder) => `src/${folder}/**`),
    rules: {
      "no-restricted-globals": ["error", "Buffer", "process", "setImmediate"],
      "no-restricted-imports": [
        "error",
        { patterns: [{ regex: `^node:|^\\.\\./(?!${PORTABLE.join("|")})[a-z-]+/` }] },
      ],
    },
  },
);
