import type { Logger } from "pino";
import type { Limits } from "../../config/limits.js";
import type { Routes } from "../../network/http.js";
import { UserError } from "../../util/errors.js";
import type { ControlMethods } from "../control-socket.js";
import { consoleMethods, type MethodComponents } from "./methods.js";
import { consoleRoutes } from "./routes.js";
import { SignIn } from "./sign-in.js";
import { ByteCounts } from "./top.js";

export interface ConsoleLink {
  url: string;
  expires: number;
}

export interface Console {
  /** For the admin port. */
  routes: Routes;
  /** For the control socket. */
  methods: ControlMethods;
  close(): void;
}

export function openConsole(
  components: MethodComponents & { log: Logger },
  limits: Limits,
): Console {
  const { log } = components;
  // What an operator did belongs in the log even where that is set to warnings only.
  const audit = log.child({}, { level: log.level === "silent" ? "silent" : "info" });
  const counts = new ByteCounts(components.relay);
  const signIn = new SignIn(limits, () => Date.now());
  const methods = consoleMethods(components, { audit, counts }, limits);

  const commands: ControlMethods = {
    async "console/link"(): Promise<ConsoleLink> {
      const { adminUrl } = await components.status();
      if (adminUrl === null) {
        throw new UserError(
          "The console is on the admin port, which is off. Restart the node with --admin-port 8081.",
        );
      }
      const { token, expires } = signIn.links.issue();
      audit.info({ by: "command" }, "console: made a link");
      // A browser sends a fragment to no server, so no proxy can log it.
      return { url: `${adminUrl}/#link=${token}`, expires };
    },
  };
  for (const [name, method] of Object.entries(methods)) {
    commands[`console/${name}`] = (params) => method(params, { by: "command" });
  }
  // The command `remove` is older than the console, and calls it by this name.
  commands.remove = (params) => methods.remove(params, { by: "command" });
  return {
    routes: consoleRoutes({ audit, signIn, methods }),
    methods: commands,
    close: () => counts.close(),
  };
}
