import type { Socket } from "node:net";
import type { NatsConnection, NodeConnectionOptions } from "@nats-io/transport-node";
import { NatsConnectionImpl, setTransportFactory } from "@nats-io/transport-node/lib/nats-base-client.js";
import { NodeTransport, nodeResolveHost } from "@nats-io/transport-node/lib/node_transport.js";

function keepCatchingErrors<Kind extends Socket>(socket: Kind): Kind {
  const removeAll = socket.removeAllListeners.bind(socket);
  socket.removeAllListeners = (...events: [string?]) => removeAll(...events).on("error", () => {});
  return socket.on("error", () => {});
}

/** The library strips a closing socket of its listeners, so a reset that is already on its way would end the process. */
class GuardedTransport extends NodeTransport {
  override dial(address: Parameters<NodeTransport["dial"]>[0]): ReturnType<NodeTransport["dial"]> {
    return super.dial(address).then(keepCatchingErrors);
  }

  override startTLS(): ReturnType<NodeTransport["startTLS"]> {
    return super.startTLS().then(keepCatchingErrors);
  }
}

export function connect(options: NodeConnectionOptions): Promise<NatsConnection> {
  setTransportFactory({ factory: () => new GuardedTransport(), dnsResolveFn: nodeResolveHost });
  return NatsConnectionImpl.connect(options);
}
