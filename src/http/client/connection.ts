/// <reference path="./http-parser.d.ts" />
import { HTTPParser } from "node:_http_common";
import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import { Deadline } from "../../base/deadline.ts";
import { headerValues, type RawHeaders } from "../headers.ts";

const MOST_HEADER_BYTES = 64 * 1024;
const WRITE_ERROR_DELAY_MS = 100;
// What llhttp expects back from its headers callback.
const READ_BODY = 0;
const SKIP_BODY = 1;
const UPGRADE = 2;
const ICY = "ICY ";
const IDLE_TIMEOUT_NOTICE = /^HTTP\/1\.\d 408/;

type Done = (error?: Error | null) => void;

function saysClose(headers: RawHeaders): boolean {
  return headerValues(headers, "connection").some((value) => /\bclose\b/i.test(value));
}

/** Gets the events of the one request that a connection is carrying. */
export interface ResponseHandler {
  readonly expectsBody: boolean;
  readonly acceptsIcy: boolean;
  /** Whether the request has begun to go out. */
  readonly isWritten: boolean;
  /** The node answered 2xx before the end of the upload, so the rest must still be sent. */
  readonly owesUpload: boolean;
  onConnect(): void;
  onDrain(): void;
  onHead(status: number, statusText: string, headers: RawHeaders): void;
  onBody(chunk: Uint8Array): void;
  onComplete(keepAlive: boolean): void;
  onUpgrade(): void;
  onBroken(error: Error): void;
  onTimeout(): void;
}

/** One connection to a node, turning its bytes into response events with the platform's HTTP parser. */
export class UpstreamConnection {
  handler: ResponseHandler | undefined;
  connected = false;
  /** Whether any byte has come since the current request began. */
  hasReceived = false;
  address = "";
  idleSince = 0;
  idleUntil = 0;
  readonly deadline = new Deadline(() => this.handler?.onTimeout());
  private readonly parser = new HTTPParser();
  private partialHeaders: RawHeaders = [];
  private status = 0;
  private keepAlive = false;
  private complete = false;
  private isAsleep = false;
  /** The first bytes of a response, while they are too few to tell ICY from HTTP. */
  private opening: Uint8Array | undefined;

  constructor(
    readonly socket: Socket,
    secure: boolean,
    /** Called when the node has sent bytes that belong to no response. */
    private readonly onSurplus: () => void,
  ) {
    this.startParser();
    socket.once(secure ? "secureConnect" : "connect", () => {
      this.connected = true;
      this.address = socket.remoteAddress ?? "";
      this.handler?.onConnect();
    });
    socket.on("data", this.onData);
    socket.on("drain", () => this.handler?.onDrain());
    socket.on("error", (error) => this.break(error));
    socket.on("end", this.onEnd);
    socket.on("close", () => {
      this.break(new Error("connection closed"));
      this.parser.close();
    });
  }

  /**
   * A node may answer an upload with 413 and hang up. The next write then fails, which would close the socket with that
   * answer unread, so write errors are delayed.
   */
  delayWriteErrors(): void {
    const { socket } = this;
    if (Object.hasOwn(socket, "_write")) return;
    const delayed =
      (done: Done): Done =>
      (error) =>
        error ? void setTimeout(done, WRITE_ERROR_DELAY_MS, error) : done();
    const { _write: write, _writev: writev } = socket;
    socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, delayed(done));
    if (writev) socket._writev = (chunks, done) => writev.call(socket, chunks, delayed(done));
  }

  /** Ends an exchange whose response came before the end of its upload; false when the response is not whole yet. */
  finishIfAnswered(isUploaded: boolean): boolean {
    const { complete } = this;
    if (complete) this.finish(this.keepAlive && isUploaded);
    return complete;
  }

  /** Until `wake`, it does not keep the process alive. */
  sleep(): void {
    if (this.isAsleep || this.socket.destroyed) return;
    this.isAsleep = true;
    this.deadline.stop();
    this.socket.unref();
  }

  wake(): void {
    if (this.isAsleep) this.socket.ref();
    this.isAsleep = false;
  }

  close(): void {
    this.handler = undefined;
    this.deadline.stop();
    this.socket.destroy();
  }

  private startParser(): void {
    const { parser } = this;
    parser.initialize(HTTPParser.RESPONSE, {}, MOST_HEADER_BYTES);
    parser[HTTPParser.kOnMessageBegin] = (): void => {
      if (this.complete) this.noteSurplus();
    };
    // llhttp hands over a long list of headers in parts, and trailers through the same callback.
    parser[HTTPParser.kOnHeaders] = (headers: RawHeaders): void => void this.partialHeaders.push(...headers);
    parser[HTTPParser.kOnHeadersComplete] = (
      _major: number,
      minor: number,
      headers: RawHeaders | undefined,
      _method: unknown,
      _url: unknown,
      status: number,
      statusText: string,
      _upgrade: boolean,
      keepAlive: boolean,
    ): number => {
      const all =
        this.partialHeaders.length > 0 ? this.partialHeaders.splice(0).concat(headers ?? []) : (headers ?? []);
      if (this.complete) return SKIP_BODY;
      // llhttp expects a response with no length to end with its connection, not yet knowing that it answers a HEAD.
      this.keepAlive = keepAlive || (this.handler?.expectsBody === false && minor === 1 && !saysClose(all));
      this.status = status;
      if (status >= 200 || status === 101) this.handler?.onHead(status, statusText, all);
      if (status === 101) return UPGRADE;
      return this.handler?.expectsBody ? READ_BODY : SKIP_BODY;
    };
    parser[HTTPParser.kOnBody] = (chunk: Uint8Array): void => {
      if (!this.complete) this.handler?.onBody(chunk);
    };
    parser[HTTPParser.kOnMessageComplete] = (): void => {
      if (this.partialHeaders.length > 0) this.partialHeaders = [];
      if (this.status >= 200) this.complete = true;
    };
  }

  private readonly onData = (received: Buffer): void => {
    const { handler } = this;
    // A few servers greet a new connection before they have read the request, and that is still their answer.
    if (!handler || (!handler.isWritten && this.idleSince > 0)) {
      const text = received.toString("latin1", 0, 16);
      if (text.trim() !== "" && !IDLE_TIMEOUT_NOTICE.test(text)) this.noteSurplus();
      this.break(new Error("the node sent bytes that were not asked for"));
      return;
    }
    const chunk = handler.acceptsIcy && !this.hasReceived ? this.fromIcy(received) : received;
    if (!chunk) return;
    this.hasReceived = true;
    const taken = this.parser.execute(chunk);
    if (typeof taken !== "number") {
      if (!this.complete) this.break(new Error(`the answer is not valid HTTP (${taken.message})`));
      else this.noteSurplus();
    } else if (this.status === 101) this.upgrade(chunk.subarray(taken));
    if (this.complete && !this.handler?.owesUpload) this.finish(this.keepAlive);
  };

  private fromIcy(chunk: Uint8Array): Uint8Array | undefined {
    if (!this.opening && chunk[0] !== ICY.charCodeAt(0)) return chunk;
    const start = Buffer.concat(this.opening ? [this.opening, chunk] : [chunk]);
    this.opening = start.length < ICY.length ? start : undefined;
    if (this.opening) return undefined;
    const isIcy = start.toString("latin1", 0, ICY.length) === ICY;
    return isIcy ? Buffer.concat([Buffer.from("HTTP/1.0 "), start.subarray(ICY.length)]) : start;
  }

  private noteSurplus(): void {
    if (this.keepAlive) this.onSurplus();
    this.keepAlive = false;
  }

  private readonly onEnd = (): void => {
    // A body with no stated length ends with its connection.
    if (this.handler && this.hasReceived) this.parser.finish();
    if (this.complete) this.finish(false);
    else this.break(new Error("connection closed"));
  };

  private finish(keepAlive: boolean): void {
    const { handler } = this;
    this.complete = false;
    this.handler = undefined;
    // A paused socket may hold more bytes, which would be read as the next response.
    handler?.onComplete(keepAlive && this.socket.readableLength === 0);
  }

  private upgrade(rest: Uint8Array): void {
    const { socket, handler } = this;
    this.handler = undefined;
    socket.pause().off("data", this.onData).off("end", this.onEnd);
    if (rest.length > 0) socket.unshift(rest);
    handler?.onUpgrade();
  }

  private break(error: Error): void {
    if (this.finishIfAnswered(false)) return;
    const { handler } = this;
    this.close();
    handler?.onBroken(error);
  }
}
