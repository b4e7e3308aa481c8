// Wires a node together, and takes it apart again in the opposite order.
import { existsSync } from "node:fs";
import type { RequestListener } from "node:http";
import { Server as TlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import type { Logger } from "pino";
import { Activity } from "./admin/activity.js";
import { openConsole } from "./admin/console/console.js";
import { serveControl } from "./admin/control-socket.js";
import { dataMethods } from "./admin/data-methods.js";
import { landingRoutes } from "./admin/landing-page.js";
import { localUrl } from "./admin/local-url.js";
import { nodeMethods } from "./admin/node-methods.js";
import { LiveSettings, type Reloaded } from "./admin/settings.js";
import { readStatus, type Status } from "./admin/status.js";
import { classicProtocol } from "./classic/protocol.js";
import type { Config } from "./config/schema.js";
import { readSecret } from "./config/secrets.js";
import { throttled } from "./log.js";
import { Mesh } from "./mesh/mesh.js";
import { hostOf } from "./network/addresses.js";
import { Admission } from "./network/admission.js";
import { BanGuard } from "./network/ban-guard.js";
import { Bans } from "./network/bans.js";
import { Connections } from "./network/connections.js";
import { listen, rejectSocket, router } from "./network/http.js";
import { libp2pOptions } from "./network/libp2p-options.js";
import { publicRoutes, type NodeInfo } from "./network/public-routes.js";
import { createPublicServer } from "./network/public-server.js";
import { SharedPortListener } from "./network/shared-port-transport.js";
import { serveStream } from "./network/stream-link.js";
import { openTrackers, type Trackers } from "./network/trackers/trackers.js";
import { WebSocketDoor } from "./network/websocket-door.js";
import { VERSION } from "./package.js";
import { PluginHost } from "./plugins/host.js";
import type { Plugin } from "./plugins/types.js";
import { RELAY_PROTOCOL } from "./protocol/messages.js";
import { Relay } from "./relay/relay.js";
import { Upkeep } from "./relay/upkeep.js";
import { loadIdentity } from "./repo/identity.js";
import { openRepo, type Repo } from "./repo/repo.js";
import { serveRpc } from "./rpc/serve.js";
import { SignaturePool } from "./signatures/pool.js";
import { messageOf } from "./util/errors.js";

export interface Daemon {
  /** The settings that it started with. */
  config: Config;
  log: Logger;
  repo: Repo;
  relay: Relay;
  connections: Connections;
  trackers: Trackers;
  mesh: Mesh;
  activity: Activity;
  settings: LiveSettings;
  /** Where a client on this machine connects. */
  url: string;
  /** Where the metrics and the status page are, if the admin port is on. */
  adminUrl?: string;
  info: () => NodeInfo;
  /** Swaps in new rules, plugins and certificates. If any is broken, it rejects and all stay. */
  reload(): Promise<Reloaded>;
  stop(): Promise<void>;
}

export interface DaemonComponents {
  log: Logger;
  /** Reads the settings anew, for a reload. */
  readConfig(): Config;
  configFile?: string | undefined;
  /** Plugins that a program gave, and that load after the config's. */
  pluginFunctions?: Plugin[];
}

/** How long a stopping node answers what it has read, and then waits for its goodbyes. */
const DRAIN_MS = 2000;
const GOODBYE_MS = 500;

type Defer = (undo: () => unknown) => void;

export async function startDaemon(components: DaemonComponents, config: Config): Promise<Daemon> {
  const undos: (() => unknown)[] = [];
  const stop = async (): Promise<void> => {
    for (let undo; (undo = undos.pop());) {
      try {
        await undo();
      } catch (error) {
        components.log.warn({ cause: messageOf(error) }, "a part did not stop cleanly");
      }
    }
  };
  try {
    return await assemble(components, config, (undo) => undos.push(undo), stop);
  } catch (error) {
    await stop();
    throw error;
  }
}

async function assemble(
  components: DaemonComponents,
  config: Config,
  defer: Defer,
  stop: () => Promise<void>,
): Promise<Daemon> {
  const { log } = components;
  const logFault = throttled(log, "error");
  const server = createPublicServer(config);
  const passphrase = readSecret("TOOLDB_PASSPHRASE");
  const clusterSecret = readSecret("TOOLDB_CLUSTER_SECRET");

  const signatures = new SignaturePool(config.threads);
  const repo = await openRepo(config.repo, {
    create: true,
    purpose: config,
    database: config,
    passphrase,
    gather: signatures.afterHalf,
  });
  defer(() => repo.close());
  const { peerKey, account, author } = await loadIdentity(repo.paths, passphrase);
  // On a full disk the node still starts, and serves reads.
  await repo.store.touch?.().catch(() => {});
  if (existsSync(repo.paths.passphrase)) {
    log.warn(
      `The passphrase lies beside the keys. Move ${repo.paths.passphrase} out of the repo, and set TOOLDB_PASSPHRASE_FILE to its new path.`,
    );
  }

  const bans = await Bans.load(repo.datastore, config.limits);
  const relay = new Relay({ store: repo.store, log, signatures, isBanned: bans.hasAuthor }, config);
  defer(() => relay.close());
  const activity = new Activity(relay);
  const upkeep = new Upkeep(relay);
  defer(() => upkeep.close());
  const plugins = new PluginHost({ relay, account: author }, components.pluginFunctions);
  defer(() => plugins.close());
  await plugins.load(config);

  const { openNostr } = config.dialect === "nostr" ? await import("./nostr/door.js") : {};
  const nostr = openNostr?.({ relay, author, repo });
  defer(() => nostr?.close());
  const protocol = nostr?.protocol ?? classicProtocol(relay, () => mesh.servers());
  const connections = new Connections(relay, protocol, bans, plugins.presence);
  const guard = new BanGuard(bans, config.trustedProxies);
  const admission = new Admission(config.limits);
  const sharedPort = new SharedPortListener(config.limits.handshakeMs);
  const acceptLibp2p = sharedPort.accept.bind(sharedPort);

  // libp2p must know the port, so it is bound first. Whoever comes this early waits for the rest.
  const started = Promise.withResolvers<RequestListener>();
  server.on("request", (request, response) => {
    void started.promise.then(
      (handle) => guard.admitsRequest(request, response) && handle(request, response),
    );
  });
  server.on("upgrade", (request, socket, head) => {
    socket.on("error", ignore);
    void started.promise.then(() => {
      if (!guard.admitsUpgrade(request, socket)) return;
      if (server.listening) door.upgrade(request, socket, head);
      else rejectSocket(socket, 503, "the node is shutting down");
    });
  });
  const port = await listen(server, config.host, config.port, "--port");
  defer(() => server.close().closeAllConnections());
  const { address: ip } = server.address() as AddressInfo;
  const trackers = await openTrackers({ connections, admission, account, log, ip }, config);
  defer(() => trackers.close());
  const acceptTracker = trackers.server.accept.bind(trackers.server);
  const door = new WebSocketDoor({ connections, admission, acceptLibp2p, acceptTracker }, config);
  defer(() => door.close(GOODBYE_MS));

  const mesh: Mesh = await Mesh.create(
    { relay, account, datastore: repo.datastore, clusterSecret, bans },
    (gater) =>
      libp2pOptions({ privateKey: peerKey, sharedPort, admission, gater }, config, { ip, port }),
  );
  defer(() => mesh.stop());
  const { libp2p } = mesh;
  await libp2p.handle(
    RELAY_PROTOCOL,
    (stream, { remoteAddr }) => serveStream(connections, stream, hostOf(remoteAddr)),
    { maxInboundStreams: config.limits.streams },
  );
  plugins.serve(libp2p);
  await mesh.start();
  defer(() => {
    server.close();
    return connections.drain(DRAIN_MS);
  });

  const settings = new LiveSettings({ ...components, plugins, server, mesh, relay }, config);
  defer(() => settings.close());
  await settings.start();
  const daemon: Daemon = {
    config,
    log,
    repo,
    relay,
    connections,
    trackers,
    mesh,
    activity,
    settings,
    url: localUrl(server instanceof TlsServer ? "wss" : "ws", server),
    info: () => ({
      peerId: libp2p.peerId.toString(),
      addresses: libp2p.getMultiaddrs().map(String),
      account: author.address,
      dialect: config.dialect,
      topic: config.topic,
      pow: relay.policy.config.pow,
      version: VERSION,
      limits: config.limits,
    }),
    reload: () => settings.reload(),
    stop,
  };

  const parts = {
    log,
    logFault,
    relay,
    connections,
    trackers,
    activity,
    settings,
    mesh,
    nostr,
    info: daemon.info,
  };
  const { url } = daemon;
  const status = (): Status =>
    readStatus(parts, { ...daemon.info(), repo: config.repo, url, adminUrl: daemon.adminUrl });

  const data = dataMethods(parts, Boolean(clusterSecret));
  const adminConsole = openConsole({ ...parts, status, admission, bans, data }, config.limits);
  defer(() => adminConsole.close());

  if (config.adminPort !== undefined) {
    const { serveAdmin } = await import("./admin/admin-server.js");
    const admin = await serveAdmin(
      { ...parts, status, consoleRoutes: adminConsole.routes },
      config,
      config.adminPort,
    );
    defer(() => admin.close());
    daemon.adminUrl = admin.url;
  }
  const methods = { ...data, ...nodeMethods({ ...parts, status }), ...adminConsole.methods };
  defer(await serveControl(repo.paths.control, methods, logFault));
  const rpc = await serveRpc(daemon, libp2p);
  defer(() => rpc.close(DRAIN_MS));
  const routes = { ...landingRoutes({ ...parts, url }), ...publicRoutes(daemon), ...rpc.routes };
  if (nostr) routes["/"] = nostr.home(routes["/"]?.GET);
  started.resolve(router(routes, logFault));
  trackers.start();
  nostr?.startMirrors();
  return daemon;
}

/** Not a closure, which would keep each upgrade's request for as long as its socket. */
function ignore(): void {}
