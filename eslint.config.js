import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import ts from "typescript-eslint";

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
