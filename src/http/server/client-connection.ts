import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Deadline } from "../../base/deadline.ts";
import { codeOf } from "../../base/errors.ts";
import { canonicalAddress } from "../address.ts";

const BAD_REQUEST = "400 Bad Request";
const LINGER_TIMEOUT_MS = 30_000;
const MOST_DROPPED_BYTES = 16 * 1024 * 1024;
/** Reading pauses at this many pipelined requests, though all that the last read holds are still parsed. */
const MOST_PENDING = 64;
const REFUSALS: Record<string, string> = {
  ERR_HTTP_REQUEST_TIMEOUT: "408 Request Timeout",
  HPE_CHUNK_EXTENSIONS_OVERFLOW: "413 Content Too Large",
  HPE_HEADER_OVERFLOW: "431 Request Header Fields Too Large",
};

/** The status for a request that cannot be parsed; undefined for a socket or TLS error, where none can be sent. */
export function refusalFor(error: Error): string | undefined {
  const code = codeOf(error);
  return REFUSALS[code] ?? (code.startsWith("HPE_") ? BAD_REQUEST : undefined);
}

/** A client's socket and its pending responses. With pipelining, an error or an upgrade must not overtake those. */
export class ClientConnection {
  private static readonly known = new WeakMap<Socket, ClientConnection>();
  /** The canonical address of the other end; empty when unknown. */
  readonly peer: string;
  /** Oldest first. */
  private readonly pending: ServerResponse[] = [];
  private bodyStall: Deadline | undefined;
  private hasAnswered = false;
  private refused = false;
  private isPaused = false;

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
    return this.pending.at(-1)?.writableEnded === false;
  }

  /** Ends the connection when its client has stopped sending a body. One timer serves all of its requests. */
  get uploadDeadline(): Deadline {
    if (!this.bodyStall) {
      this.bodyStall = new Deadline(() => this.socket.destroy());
      this.socket.once("close", () => this.bodyStall?.stop());
    }
    return this.bodyStall;
  }

  addPending(response: ServerResponse): void {
    if (this.pending.push(response) > MOST_PENDING && !this.isPaused) this.pause();
  }

  finishOldest(): void {
    this.pending.shift();
    this.hasAnswered = true;
    if (this.isPaused && this.pending.length <= MOST_PENDING / 2) this.resume();
  }

  /**
   * Answers a malformed request after the pending responses. `node:http` would answer at once, and the client would
   * take that 400 for the answer to an earlier, valid request.
   */
  refuse(status: string | undefined): void {
    const { socket } = this;
    if (!status || !socket.readable) {
      socket.destroy();
      return;
    }
    if (this.refused) return;
    this.refused = true;
    let dropped = 0;
    socket.on("end", () => socket.destroy());
    socket.on("data", ({ length }) => {
      dropped += length;
      if (dropped > MOST_DROPPED_BYTES) socket.destroy();
    });
    const lastWhole = this.pending.findLast(({ req }) => req.complete);
    if (lastWhole) lastWhole.once("close", () => this.endWith(status));
    else this.endWith(status);
  }

  /** After a CONNECT, `node:http` lets go of the socket, though an earlier answer may still be streaming. */
  refuseTunnel(): void {
    const { socket } = this;
    socket.on("error", () => socket.destroy()).resume();
    socket.on("drain", () => this.pending[0]?.emit("drain"));
    this.refuse(BAD_REQUEST);
  }

  /** `node:http` resumes a socket after each request and after each write, so `resume` is disabled meanwhile. */
  private pause(): void {
    const { socket } = this;
    this.isPaused = true;
    socket.pause().resume = () => socket;
  }

  private resume(): void {
    this.isPaused = false;
    Reflect.deleteProperty(this.socket, "resume");
    this.socket.resume();
  }

  private endWith(status: string): void {
    const { socket } = this;
    const isAnswerBegun = this.pending.some(({ req, headersSent }) => !req.complete && headersSent);
    if (isAnswerBegun || !socket.writable) {
      socket.destroy();
      return;
    }
    socket.end(`HTTP/1.1 ${status}\r\nConnection: close\r\n\r\n`, () => {
      // Once the socket is closed, the client's next byte causes a reset, which drops earlier answers not yet read.
      if (!this.hasAnswered) socket.destroy();
    });
    const lingering = setTimeout(() => socket.destroy(), LINGER_TIMEOUT_MS).unref();
    socket.once("close", () => clearTimeout(lingering));
  }
}
