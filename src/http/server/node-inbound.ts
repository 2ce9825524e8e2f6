import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { Deadline } from "../../base/deadline.ts";
import type { BodySink, BodySource } from "../body.ts";
import { noteRelayed } from "../garbage.ts";
import { headerPairs, headerValue, lowerCaseName, type RawHeaders } from "../headers.ts";
import type { Inbound, Reply } from "../inbound.ts";
import { writeInBatch } from "../write-batch.ts";
import { ClientConnection } from "./client-connection.ts";

export interface ListenerState {
  readonly secure: boolean;
  /** How long a client may hold up a body, either way, in ms; 0 for no limit. */
  readonly idleTimeout: number;
  stopping: boolean;
}

/** RFC 9112, section 3.2.2: the host in a target such as `http://a.example/x` replaces the Host header's. */
function fromAbsoluteForm(url: string, headers: RawHeaders): [target: string, headers: RawHeaders] {
  const [, host, rest = ""] = /^[a-z][\w+.-]*:\/\/(?:[^/?#]*@)?([^/?#]*)(.*)/is.exec(url) ?? [];
  const target = rest.startsWith("/") ? rest : `/${rest}`;
  if (!host) return [target, headers];
  const at = headers.findIndex((name, index) => index % 2 === 0 && lowerCaseName(name) === "host");
  return [target, at < 0 ? [...headers, "Host", host] : headers.with(at + 1, host)];
}

class RequestBody implements BodySource {
  private sink: BodySink | undefined;

  constructor(
    private readonly request: IncomingMessage,
    private readonly stall: Deadline,
    private readonly idleTimeout: number,
    /** Set for a client that waits for `100 Continue`. */
    private readonly invite: (() => void) | undefined,
  ) {}

  pipe(sink: BodySink): void {
    this.sink = sink;
    this.invite?.();
    this.request.on("data", (chunk: Uint8Array) => {
      noteRelayed(chunk.length);
      if (!this.sink) return;
      this.watch();
      if (this.sink.write(chunk) || !this.sink) return;
      this.stall.clear();
      this.request.pause();
    });
    this.request.on("end", () => this.detach()?.end());
    this.request.on("error", (error) => this.detach()?.fail(error));
    this.resume();
  }

  resume(): void {
    if (this.sink) this.watch();
    this.request.resume();
  }

  /** The rest is read and dropped: many clients look at the response only once they have sent everything. */
  cancel(): void {
    this.detach();
    this.request.resume();
  }

  private detach(): BodySink | undefined {
    const { sink } = this;
    this.sink = undefined;
    if (sink) this.stall.clear();
    return sink;
  }

  /** A client that stops sending would hold its place among the concurrent requests for ever. */
  private watch(): void {
    if (this.idleTimeout > 0) this.stall.set(this.idleTimeout);
  }
}

abstract class NodeInbound implements Inbound {
  readonly method: string;
  readonly target: string;
  readonly headers: RawHeaders;
  readonly peer: string;
  readonly secure: boolean;
  abstract readonly body: Inbound["body"];
  abstract readonly wantsWebSocket: boolean;
  closed = false;
  protected readonly connection: ClientConnection;
  private readonly listeners: (() => void)[] = [];

  constructor(
    request: IncomingMessage,
    protected readonly state: ListenerState,
  ) {
    const { url = "/" } = request;
    this.method = request.method ?? "GET";
    this.target = url;
    this.headers = request.rawHeaders;
    if (!url.startsWith("/")) [this.target, this.headers] = fromAbsoluteForm(url, this.headers);
    this.connection = ClientConnection.of(request.socket);
    this.peer = this.connection.peer;
    this.secure = state.secure;
  }

  onClose(listener: () => void): void {
    if (this.closed) listener();
    else this.listeners.push(listener);
  }

  abstract respond(reply: Reply): void;

  readonly close = (): void => {
    if (this.closed) return;
    this.closed = true;
    for (const listener of this.listeners) listener();
  };

  protected relay({ body }: Reply, out: Duplex | ServerResponse): void {
    const { idleTimeout } = this.state;
    // A client that stops reading would hold its place among the concurrent requests for ever.
    const stall = new Deadline(() => out.destroy());
    this.onClose(() => {
      stall.stop();
      body.cancel();
    });
    out.on("drain", () => {
      stall.clear();
      body.resume();
    });
    const write = (chunk: Uint8Array): boolean => {
      const hasRoom = out.write(chunk);
      if (!hasRoom && idleTimeout > 0) stall.set(idleTimeout);
      return hasRoom;
    };
    body.pipe({ write, end: () => out.end(), fail: () => out.destroy() });
  }
}

export class HttpInbound extends NodeInbound {
  readonly body: Inbound["body"];
  readonly wantsWebSocket = false;
  private readonly isLast: boolean = false;
  private awaitsContinue = false;

  constructor(
    request: IncomingMessage,
    private readonly response: ServerResponse,
    state: ListenerState,
    expectsContinue: boolean,
  ) {
    super(request, state);
    const length = headerValue(this.headers, "content-length");
    if (length !== undefined || headerValue(this.headers, "transfer-encoding") !== undefined) {
      // Asking for the body only once it is wanted spares the client an upload that would be refused.
      this.awaitsContinue = expectsContinue;
      const invite = expectsContinue ? () => this.invite() : undefined;
      this.body = {
        source: new RequestBody(request, this.connection.uploadDeadline, state.idleTimeout, invite),
        length: length ? Number(length) : undefined,
      };
      // RFC 9112, section 6.1: HTTP/1.0 has no chunking, so an earlier hop may have framed this differently.
      this.isLast = length === undefined && request.httpVersion === "1.0";
    }
    this.connection.addPending(response);
    response.on("close", () => {
      this.connection.finishOldest();
      this.close();
    });
  }

  respond(reply: Reply): void {
    const { response } = this;
    if (this.closed) {
      reply.body.cancel();
      return;
    }
    // A client that was not asked for its body may send it or not, so what follows cannot be parsed.
    if (this.state.stopping || this.isLast || this.awaitsContinue) reply.headers.push("Connection", "close");
    response.writeHead(reply.status, reply.statusText, reply.headers);
    const { whole } = reply.body;
    if (whole) {
      writeInBatch(() => response.end(whole), "response");
      return;
    }
    // An event stream may be silent for a long time after its headers.
    response.flushHeaders();
    this.relay(reply, response);
  }

  private invite(): void {
    this.awaitsContinue = false;
    if (!this.response.headersSent) this.response.writeContinue();
  }
}

export class WebSocketInbound extends NodeInbound {
  readonly body = undefined;
  readonly wantsWebSocket = true;

  constructor(
    request: IncomingMessage,
    private readonly socket: Duplex,
    state: ListenerState,
  ) {
    super(request, state);
    // `read(0)` makes the socket report a client that leaves before the node has answered, and consumes no data.
    socket.on("error", this.hangUp).on("end", this.hangUp).on("close", this.close).read(0);
  }

  private readonly hangUp = (): void => void this.socket.destroy();

  respond(reply: Reply): void {
    const { status, statusText = "", headers, socket: node } = reply;
    const { socket } = this;
    const own = node ? ["Connection", "Upgrade", "Upgrade", "websocket"] : ["Connection", "close"];
    const lines = headerPairs([...headers, ...own]).map(([name, value]) => `${name}: ${value}\r\n`);
    socket.write(`HTTP/1.1 ${status} ${statusText}\r\n${lines.join("")}\r\n`, "latin1");
    socket.on("finish", this.hangUp);
    if (!node) {
      this.relay(reply, socket);
      return;
    }
    socket.off("end", this.hangUp);
    this.onClose(() => node.end(() => node.destroy()));
    node.on("close", () => socket.end());
    socket.pipe(node).pipe(socket);
  }
}
