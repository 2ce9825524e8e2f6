/// <reference path="./http-parser.d.ts" />
import { HTTPParser } from "node:_http_common";
import type { Socket } from "node:net";
import { Deadline } from "../../base/deadline.ts";
import type { RawHeaders } from "../headers.ts";

const MOST_HEADER_BYTES = 64 * 1024;
const LAST_WORDS = 100;
const READ_BODY = 0;
const SKIP_BODY = 1;
const LEAVE_HTTP = 2;

type Done = (error?: Error | null) => void;

/** The request that a connection is carrying. */
export interface ConnectionUser {
  readonly expectsBody: boolean;
  /** The node has said yes, and has yet to be sent all of the request. */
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
  user: ConnectionUser | undefined;
  connected = false;
  /** Whether any byte has come since `user` was set. */
  heard = false;
  address = "";
  idleUntil = 0;
  readonly deadline = new Deadline(() => this.user?.onTimeout());
  private readonly parser = new HTTPParser();
  private earlyHeaders: RawHeaders = [];
  private status = 0;
  private keepAlive = false;
  private complete = false;

  constructor(
    readonly socket: Socket,
    secure: boolean,
  ) {
    this.startParser();
    socket.once(secure ? "secureConnect" : "connect", () => {
      this.connected = true;
      this.address = socket.remoteAddress ?? "";
      this.user?.onConnect();
    });
    socket.on("data", this.onData);
    socket.on("drain", () => this.user?.onDrain());
    socket.on("error", (error) => this.break(error));
    socket.on("end", this.onEnd);
    socket.on("close", () => {
      this.break(new Error("connection closed"));
      this.parser.close();
    });
  }

  /**
   * A node may refuse an upload and hang up. The next write then fails, which would close the socket with the answer
   * unread; so that failure is held back for a moment.
   */
  outliveWriteErrors(): void {
    const { socket } = this;
    if (Object.hasOwn(socket, "_write")) return;
    const late =
      (done: Done): Done =>
      (error) =>
        error ? void setTimeout(done, LAST_WORDS, error) : done();
    const { _write: write, _writev: writev } = socket;
    socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, late(done));
    if (writev) socket._writev = (chunks, done) => writev.call(socket, chunks, late(done));
  }

  /** Ends an exchange whose response came before the end of its upload; false when the response is not whole yet. */
  finishIfAnswered(isUploaded: boolean): boolean {
    const { complete } = this;
    if (complete) this.finish(this.keepAlive && isUploaded);
    return complete;
  }

  close(): void {
    this.user = undefined;
    this.deadline.stop();
    this.socket.destroy();
  }

  private startParser(): void {
    const { parser } = this;
    parser.initialize(HTTPParser.RESPONSE, {}, MOST_HEADER_BYTES);
    // Many headers arrive in instalments, and trailers arrive the same way.
    parser[HTTPParser.kOnHeaders] = (headers: RawHeaders): void => void this.earlyHeaders.push(...headers);
    parser[HTTPParser.kOnHeadersComplete] = (
      _major: number,
      _minor: number,
      headers: RawHeaders | undefined,
      _method: unknown,
      _url: unknown,
      status: number,
      statusText: string,
      _upgrade: boolean,
      keepAlive: boolean,
    ): number => {
      const all = this.earlyHeaders.length > 0 ? this.earlyHeaders.splice(0).concat(headers ?? []) : (headers ?? []);
      // A second response to one request: the connection cannot be trusted again.
      this.keepAlive = keepAlive && !this.complete;
      if (this.complete) return SKIP_BODY;
      this.status = status;
      if (status >= 200 || status === 101) this.user?.onHead(status, statusText, all);
      if (status === 101) return LEAVE_HTTP;
      return this.user?.expectsBody ? READ_BODY : SKIP_BODY;
    };
    parser[HTTPParser.kOnBody] = (chunk: Uint8Array): void => this.user?.onBody(chunk);
    parser[HTTPParser.kOnMessageComplete] = (): void => {
      if (this.earlyHeaders.length > 0) this.earlyHeaders = [];
      if (this.status >= 200) this.complete = true;
    };
  }

  private readonly onData = (chunk: Uint8Array): void => {
    if (!this.user) {
      this.close();
      return;
    }
    this.heard = true;
    const taken = this.parser.execute(chunk);
    if (this.status === 101 && typeof taken === "number") this.upgrade(chunk.subarray(taken));
    else if (this.complete && this.user?.owesUpload) this.keepAlive &&= typeof taken === "number";
    else if (this.complete) this.finish(this.keepAlive && typeof taken === "number");
    else if (typeof taken !== "number") this.break(new Error(`the answer is not valid HTTP (${taken.message})`));
  };

  private readonly onEnd = (): void => {
    // A body with no stated length ends with its connection.
    if (this.user && this.heard) this.parser.finish();
    if (this.complete) this.finish(false);
    else this.break(new Error("connection closed"));
  };

  private finish(keepAlive: boolean): void {
    const { user } = this;
    this.complete = false;
    this.user = undefined;
    user?.onComplete(keepAlive);
  }

  private upgrade(rest: Uint8Array): void {
    const { socket, user } = this;
    this.user = undefined;
    socket.pause().off("data", this.onData).off("end", this.onEnd);
    if (rest.length > 0) socket.unshift(rest);
    user?.onUpgrade();
  }

  private break(error: Error): void {
    if (this.finishIfAnswered(false)) return;
    const { user } = this;
    this.close();
    user?.onBroken(error);
  }
}
