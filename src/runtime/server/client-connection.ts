import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { canonicalAddress } from "../address.ts";
import { codeOf } from "../errors.ts";

const REFUSALS: Record<string, string> = {
  ERR_HTTP_REQUEST_TIMEOUT: "408 Request Timeout",
  HPE_CHUNK_EXTENSIONS_OVERFLOW: "413 Content Too Large",
  HPE_HEADER_OVERFLOW: "431 Request Header Fields Too Large",
};

/** Undefined for a fault of the socket or of TLS, which no answer could pass. */
function refusalFor(code: string): string | undefined {
  return REFUSALS[code] ?? (code.startsWith("HPE_") ? "400 Bad Request" : undefined);
}

/** A client's socket and the answers that it is owed, which nothing else written to it may overtake. */
export class ClientConnection {
  private static readonly known = new WeakMap<Socket, ClientConnection>();
  /** The canonical address of the other end; empty when unknown. */
  readonly peer: string;
  /** Oldest first. */
  private readonly owed: ServerResponse[] = [];
  private refused = false;

  private constructor(private readonly socket: Socket) {
    this.peer = canonicalAddress(socket.remoteAddress ?? "") ?? "";
  }

  static of(socket: Socket): ClientConnection {
    let connection = ClientConnection.known.get(socket);
    if (!connection) {
      connection = new ClientConnection(socket);
      ClientConnection.known.set(socket, connection);
    }
    return connection;
  }

  get isAnswering(): boolean {
    return this.owed.at(-1)?.writableEnded === false;
  }

  owe(response: ServerResponse): void {
    this.owed.push(response);
  }

  settleOldest(): void {
    this.owed.shift();
  }

  /** Left to `node:http`, the refusal would go out at once, and pass for the answer to a write that a node has taken. */
  refuse(error: Error): void {
    const { socket } = this;
    const hangUp = (): void => void socket.destroy();
    const status = refusalFor(codeOf(error));
    if (!status || !socket.readable) hangUp();
    if (socket.destroyed || this.refused) return;
    this.refused = true;
    const say = (): void => {
      const isAnswerBegun = this.owed.some(({ req, headersSent }) => !req.complete && headersSent);
      if (isAnswerBegun || !socket.writable) hangUp();
      else socket.end(`HTTP/1.1 ${status}\r\nConnection: close\r\n\r\n`, hangUp);
    };
    socket.on("end", hangUp);
    const lastWhole = this.owed.findLast(({ req }) => req.complete);
    if (lastWhole) lastWhole.once("close", say);
    else say();
  }
}
