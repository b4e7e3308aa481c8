// The changes that a command will make to the system, so that they can be shown or made.
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { writeDurably } from "../../repo/files.js";
import { messageOf, UserError } from "../../util/errors.js";
import { say } from "../repo/terminal.js";

export type PlanFlags = { dryRun?: boolean; root?: string };

export interface Access {
  mode: number;
  /** As `chown` takes it, such as `root:tooldb`. */
  owner: string;
  /** Whether all that a folder holds goes to that owner too. */
  deep?: boolean;
}

interface Step {
  title: string;
  /** What a dry run shows below the title. */
  text?: string;
  run(): unknown;
}

export class Plan {
  readonly #steps: Step[] = [];
  readonly #root: string;

  constructor(private readonly flags: PlanFlags) {
    this.#root = resolve(flags.root ?? "/");
  }

  /** Whether the system is the one that runs, and not one in a folder. */
  get live(): boolean {
    return this.flags.root === undefined;
  }

  /** Where a path of the system is, as seen from here. */
  at(path: string): string {
    return join(this.#root, path);
  }

  has(path: string): boolean {
    return existsSync(this.at(path));
  }

  /** Runs one of systemd's programs on the system. */
  run(program: string, ...args: string[]): void {
    if (!this.live) args.unshift(`--root=${this.#root}`);
    const words = [program, ...args].map((word) => (word.includes(" ") ? `'${word}'` : word));
    this.#steps.push({ title: `Run ${words.join(" ")}`, run: () => execute(program, args) });
  }

  folder(path: string, access: Access): void {
    this.#steps.push({
      title: `${this.has(path) ? "Keep" : "Make"} ${this.at(path)} (${describe(access)})`,
      run: () => {
        mkdirSync(this.at(path), { recursive: true });
        this.#grant(path, access);
      },
    });
  }

  /** Leaves a file's text as it is. Returns false, as it does not change. */
  keep(path: string, access: Access): false {
    const title = `Keep ${this.at(path)} (${describe(access)})`;
    this.#steps.push({ title, run: () => this.#grant(path, access) });
    return false;
  }

  /** Returns whether the file changes. `shown` stands in for a text that is secret. */
  file(path: string, text: string, access: Access, shown = text): boolean {
    if (this.has(path) && readFileSync(this.at(path), "utf8") === text) {
      return this.keep(path, access);
    }
    this.#steps.push({
      title: `Write ${this.at(path)} (${describe(access)})`,
      text: shown,
      run: async () => {
        mkdirSync(dirname(this.at(path)), { recursive: true });
        await writeDurably(this.at(path), text);
        this.#grant(path, access);
      },
    });
    return true;
  }

  remove(path: string): void {
    this.#steps.push({ title: `Remove ${this.at(path)}`, run: () => rmSync(this.at(path)) });
  }

  async carryOut(): Promise<void> {
    const { dryRun } = this.flags;
    // The user of the service must get through the folders that are made on the way.
    process.umask(0o022);
    for (const step of this.#steps) {
      say(step.title);
      if (dryRun) {
        for (const line of step.text?.split("\n") ?? []) say(`    ${line}`.trimEnd());
        continue;
      }
      try {
        await step.run();
      } catch (error) {
        throw new UserError(`That failed (${messageOf(error)}). Mend it, and run this again.`);
      }
    }
    if (dryRun) say("This was a dry run: nothing has changed.");
  }

  #grant(path: string, { mode, owner, deep }: Access): void {
    const [user = "", group = ""] = owner.split(":");
    const ids = `${this.#id("passwd", user)}:${this.#id("group", group)}`;
    execute("chown", [...(deep ? ["-R"] : []), ids, realpathSync(this.at(path))]);
    chmodSync(this.at(path), mode);
  }

  /** A system in a folder has numbers of its own for its names. */
  #id(table: string, name: string): string {
    if (this.live || name === "root") return name;
    const lines = readFileSync(this.at(`/etc/${table}`), "utf8").split("\n");
    return lines.find((line) => line.startsWith(`${name}:`))?.split(":")[2] ?? name;
  }
}

function describe({ mode, owner }: Access): string {
  return `${owner}, ${mode.toString(8)}`;
}

function execute(program: string, args: string[]): void {
  const { error, status, stderr } = spawnSync(program, args, { encoding: "utf8" });
  if (error) throw error;
  if (status !== 0) throw new Error(stderr.trim().replaceAll("\n", " ") || `exit code ${status}`);
}
