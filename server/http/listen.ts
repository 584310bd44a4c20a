import { once } from "node:events";
import type { Server } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Server as TlsServer } from "node:tls";
import { describeError, SettingsError } from "../errors.js";
import type { App } from "./app.js";

const SECOND = 1000;

export interface ListenOptions {
  host: string;
  port: number;
  /** In seconds. */
  drainTimeout: number;
}

/** Serves `app` on a server that is not yet listening. `drain` lets requests under way finish, and closes it. */
export async function listen(server: Server, app: App, { host, port, drainTimeout }: ListenOptions) {
  server.on("request", app.listener).on("checkContinue", app.listener);
  // Longer than a load balancer's usual 60 s, so that it is the one to close an idle connection.
  server.keepAliveTimeout = 65 * SECOND;
  server.headersTimeout = 30 * SECOND;
  server.requestTimeout = 60 * 60 * SECOND;
  // Frees whatever a client that has stopped sending or reading still holds.
  server.timeout = 120 * SECOND;

  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    throw new SettingsError(
      `cannot listen on ${host} port ${port}: ${describeError(error)}`,
      "Choose another --port or --host, or stop what is using this one.",
    );
  }

  const reachableHost = host === "0.0.0.0" || host === "::" ? "localhost" : isIPv6(host) ? `[${host}]` : host;
  const scheme = server instanceof TlsServer ? "https" : "http";
  return {
    url: `${scheme}://${reachableHost}:${(server.address() as AddressInfo).port}`,

    async drain(): Promise<void> {
      const deadline = Date.now() + drainTimeout * SECOND;
      let isClosed = false;
      server.close(() => {
        isClosed = true;
      });
      while ((!isClosed || app.isBusy()) && Date.now() < deadline) {
        await sleep(10);
        server.closeIdleConnections();
      }
      server.closeAllConnections();
    },
  };
}
