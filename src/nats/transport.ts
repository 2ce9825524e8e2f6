import type { Socket } from "node:net";
import type { NatsConnection, NodeConnectionOptions } from "@nats-io/transport-node";
import { NatsConnectionImpl, setTransportFactory } from "@nats-io/transport-node/lib/nats-base-client.js";
import { NodeTransport, nodeResolveHost } from "@nats-io/transport-node/lib/node_transport.js";
import { codeOf, messageOf } from "../base/errors.ts";

/** The library strips a closing socket of its listeners, so a reset that is already on its way would end the process. */
function keepCatchingErrors<Kind extends Socket>(socket: Kind): Kind {
  const removeAll = socket.removeAllListeners.bind(socket);
  socket.removeAllListeners = (...events: [string?]) => removeAll(...events).on("error", () => {});
  return socket.on("error", () => {});
}

/** What a TLS client reports when the server answers in plain text, or hangs up. */
const NOT_TLS = /wrong.version|packet.length|record|corrupt message|InvalidContentType|ECONNRESET|disconnected/i;

export class NoGreeting extends Error {
  constructor() {
    super("NATS took the connection but sent no greeting; if it has handshake_first, use a tls:// URL in --nats");
  }
}

class Transport extends NodeTransport {
  /** `silent` holds the servers that sent no greeting. One with `handshake_first` waits for TLS before it does. */
  constructor(private readonly silent: Set<string>) {
    super();
  }

  private address = "";

  override async connect(...[server, options]: Parameters<NodeTransport["connect"]>): Promise<void> {
    this.address = `${server.hostname}:${server.port}`;
    if (!options.tls) return super.connect(server, options);
    const handshakeFirst = this.silent.delete(this.address);
    // Without `host`, Deno checks the certificate of a server that is named by its address against "localhost".
    const tls = { ...options.tls, handshakeFirst, host: server.tlsName || server.hostname.replace(/^\[|\]$/g, "") };
    try {
      await super.connect(server, { ...options, tls });
      if (handshakeFirst) this.silent.add(this.address);
    } catch (error) {
      // The server was only slow to greet.
      if (handshakeFirst && NOT_TLS.test(`${codeOf(error)} ${messageOf(error)}`)) throw new NoGreeting();
      throw error;
    }
  }

  override async peekInfo(): ReturnType<NodeTransport["peekInfo"]> {
    this.silent.add(this.address);
    const info = await super.peekInfo();
    this.silent.delete(this.address);
    return info;
  }

  override dial(address: Parameters<NodeTransport["dial"]>[0]): ReturnType<NodeTransport["dial"]> {
    return super.dial(address).then(keepCatchingErrors);
  }

  override tlsFirst(address: Parameters<NodeTransport["tlsFirst"]>[0]): ReturnType<NodeTransport["tlsFirst"]> {
    return super.tlsFirst(address).then(keepCatchingErrors);
  }

  override startTLS(): ReturnType<NodeTransport["startTLS"]> {
    return super.startTLS().then(keepCatchingErrors);
  }
}

export async function connect(options: NodeConnectionOptions): Promise<NatsConnection> {
  const silent = new Set<string>();
  setTransportFactory({ factory: () => new Transport(silent), dnsResolveFn: nodeResolveHost });
  try {
    return await NatsConnectionImpl.connect(options);
  } catch (error) {
    if (silent.size === 0) throw error;
    if (!options.tls) throw new NoGreeting();
    return NatsConnectionImpl.connect(options);
  }
}
