import { Buffer } from "node:buffer";
import { BodyChannel, type BodySource } from "../body.ts";
import { noteRelayed } from "../garbage.ts";
import { headerValue, type RawHeaders } from "../headers.ts";
import {
  type Exchange,
  UpstreamFailure,
  type UpstreamRequest,
  type UpstreamResponse,
  type UpstreamResult,
} from "../upstream.ts";
import { writeInBatch } from "../write-batch.ts";
import type { ResponseHandler, UpstreamConnection } from "./connection.ts";
import { failureOf, uploadFailure } from "./failures.ts";

export const SLICE_BYTES = 64 * 1024;
const LARGEST_HELD_RESPONSE = 64 * 1024;
const CONTROL_CHARACTER = /[^\t -~\x80-\xff]/;

function requestHead({ method, target, origin, host, headers, body }: UpstreamRequest): string {
  let head = `${method} ${target} HTTP/1.1\r\nHost: ${host ?? origin.host}\r\n`;
  for (let index = 0; index < headers.length; index += 2) head += `${headers[index]}: ${headers[index + 1]}\r\n`;
  if (body === undefined) return `${head}\r\n`;
  return `${head}${body.length === undefined ? "Transfer-Encoding: chunked" : `Content-Length: ${body.length}`}\r\n\r\n`;
}

function withBody(head: string, body: Uint8Array): Buffer {
  const message = Buffer.allocUnsafe(head.length + body.length);
  message.set(body, message.write(head, "latin1"));
  return message;
}

/** A large body goes out in slices, so that the time-out restarts whenever the node has taken one. */
function sliced(bytes: Uint8Array): BodySource {
  const slices: Uint8Array[] = [];
  for (let start = 0; start < bytes.length; start += SLICE_BYTES) {
    slices.push(bytes.subarray(start, start + SLICE_BYTES));
  }
  return BodyChannel.of(slices);
}

/** Whether a client would take the response for whole on seeing a few bytes, without waiting for us to end it. */
function isShort(status: number, headers: RawHeaders): boolean {
  return status === 204 || Number(headerValue(headers, "content-length")) <= LARGEST_HELD_RESPONSE;
}

/** One request and its response on a connection. */
export class SocketExchange implements Exchange, ResponseHandler {
  readonly result: Promise<UpstreamResult>;
  readonly expectsBody: boolean;
  readonly acceptsIcy: boolean;
  readonly reused: boolean;
  isWritten = false;
  private settle!: (result: UpstreamResult) => void;
  private response: UpstreamResponse | undefined;
  private upload: BodySource | undefined;
  /** Pieces of the upload that the socket has yet to pass on. Closing it would lose them. */
  private unflushed = 0;
  /** A short 2xx waits for the upload: a client that had it would hang up, and so cut the upload off. */
  private isHeld = false;
  private onUploaded: ((failure: UpstreamFailure | undefined) => void) | undefined;
  private over = false;

  constructor(
    private readonly request: UpstreamRequest,
    private readonly connection: UpstreamConnection,
    private readonly release: (keepAliveHint: string | undefined) => void,
  ) {
    this.result = new Promise((resolve) => {
      this.settle = resolve;
    });
    this.expectsBody = request.method !== "HEAD";
    this.acceptsIcy = request.acceptIcy === true;
    this.reused = connection.connected;
    connection.handler = this;
    connection.hasReceived = false;
    if (connection.connected) this.onConnect();
    else if (this.connectTimeout > 0) connection.deadline.set(this.connectTimeout);
  }

  get owesUpload(): boolean {
    return this.isUploading && (this.response?.status ?? 500) < 300;
  }

  abort(): void {
    this.fail(new UpstreamFailure("aborted", "the request was abandoned", this.connection.connected));
  }

  /** Nothing is written until the connection is up, so a request that fails earlier was certainly not sent. */
  onConnect(): void {
    const { body } = this.request;
    const { socket } = this.connection;
    const head = requestHead(this.request);
    if (this.reused || this.connectTimeout !== this.request.timeout) {
      this.connection.deadline.clear();
      this.startTimeout();
    }
    if (body === undefined || (body instanceof Uint8Array && body.length <= SLICE_BYTES)) {
      writeInBatch(() => {
        this.isWritten = true;
        if (!this.over) socket.write(body ? withBody(head, body) : head, "latin1");
      });
      return;
    }
    this.isWritten = true;
    socket.write(head, "latin1");
    this.stream(body instanceof Uint8Array ? sliced(body) : body.source, body.length === undefined);
  }

  onDrain(): void {
    if (!this.upload) return;
    this.connection.deadline.clear();
    this.upload.resume();
  }

  onHead(status: number, reason: string, headers: RawHeaders): void {
    // HAProxy and others send 408 as they close an idle connection, and it may cross our request on the way.
    if (status === 408 && this.reused && this.request.body === undefined) {
      this.fail(new UpstreamFailure("stale", "status 408 on a kept connection", true));
      return;
    }
    if (!this.isUploading || status >= 300) this.connection.deadline.clear();
    const body = new BodyChannel({
      resume: () => void (this.over || this.connection.socket.resume()),
      cancel: () => this.abort(),
    });
    // Deno's parser lets control characters through, which no server would then agree to send.
    const statusText = CONTROL_CHARACTER.test(reason) ? "" : reason;
    this.response = { status, statusText, headers, body, address: this.connection.address, reused: this.reused };
    if (status === 101) return;
    this.isHeld = this.owesUpload && isShort(status, headers);
    if (this.isHeld) return;
    if (this.owesUpload) {
      this.response.uploaded = new Promise((resolve) => {
        this.onUploaded = resolve;
      });
    }
    this.settle(this.response);
  }

  onBody(chunk: Uint8Array): void {
    noteRelayed(chunk.length);
    if (this.response?.body.write(chunk) !== false || this.isHeld) return;
    // Pausing is costly, and most bodies end within the read that began them.
    queueMicrotask(() => {
      if (!this.over && !this.response?.body.ready) this.connection.socket.pause();
    });
  }

  onComplete(keepAlive: boolean): void {
    if (this.upload && this.owesUpload && this.request.needsWholeUpload) {
      this.fail(new UpstreamFailure("broken", `status ${this.response?.status}, but it hung up mid-upload`, true));
      return;
    }
    // A node may answer before it has read the whole request; the connection is then in no state to be reused.
    const reusable = keepAlive && !this.isUploading;
    this.finish();
    if (reusable) this.release(headerValue(this.response?.headers ?? [], "keep-alive"));
    else this.connection.close();
    this.response?.body.end();
    this.endHold();
  }

  onUpgrade(): void {
    if (headerValue(this.request.headers, "upgrade") === undefined) {
      this.fail(new UpstreamFailure("broken", "status 101, though no upgrade was asked for", true));
      return;
    }
    this.finish();
    if (!this.response) return;
    const { socket } = this.connection;
    this.response.body = new BodyChannel({ resume() {}, cancel: () => socket.destroy() });
    this.settle({ ...this.response, socket });
  }

  onTimeout(): void {
    if (this.owesUpload && (this.isHeld || this.request.needsWholeUpload)) {
      const stall = `it took none of the upload for ${Math.round(this.request.timeout)} ms`;
      this.fail(new UpstreamFailure("timeout", `status ${this.response?.status}, but ${stall}`, true));
      return;
    }
    // A node that has begun to answer may take its time over the rest of the request.
    if (this.connection.finishIfAnswered(false) || this.response) return;
    const { connected } = this.connection;
    const reason = connected
      ? `no answer in ${Math.round(this.request.timeout)} ms`
      : `no connection in ${Math.round(this.connectTimeout)} ms`;
    this.fail(new UpstreamFailure("timeout", reason, connected));
  }

  onBroken(error: Error): void {
    const failure = failureOf(error, this.connection.connected, this.request.family);
    this.fail(
      this.reused && !this.connection.hasReceived ? new UpstreamFailure("stale", failure.reason, true) : failure,
    );
  }

  /** The time-out runs while the node holds things up, and not while our own client is slow to send. */
  private stream(source: BodySource, chunked: boolean): void {
    const { socket } = this.connection;
    this.upload = source;
    this.connection.delayWriteErrors();
    this.connection.deadline.clear();
    const onFlushed = (error?: Error | null): void => {
      if (error) return;
      this.unflushed--;
      this.finishUploadIfOut();
    };
    const send = (piece: Uint8Array | string): void => {
      this.unflushed++;
      socket.write(piece, onFlushed);
    };
    source.pipe({
      write: (chunk) => {
        if (chunk.length === 0) return true;
        if (chunked) socket.write(`${chunk.length.toString(16)}\r\n`);
        send(chunk);
        if (chunked) socket.write("\r\n");
        if (!socket.writableNeedDrain) return true;
        this.startTimeout();
        return false;
      },
      end: () => {
        this.upload = undefined;
        if (chunked) send("0\r\n\r\n");
        this.startTimeout();
        this.finishUploadIfOut();
      },
      fail: (error) => this.fail(uploadFailure(error)),
    });
  }

  private get isUploading(): boolean {
    return this.upload !== undefined || this.unflushed > 0;
  }

  private finishUploadIfOut(): void {
    if (this.over || this.isUploading || this.connection.finishIfAnswered(true)) return;
    if (this.response) this.connection.deadline.clear();
    this.endHold();
  }

  private endHold(): void {
    if (this.isHeld && this.response) this.settle(this.response);
    this.isHeld = false;
    this.onUploaded?.(undefined);
  }

  private get connectTimeout(): number {
    return this.request.connectTimeout || this.request.timeout;
  }

  private startTimeout(): void {
    const { timeout } = this.request;
    if (timeout > 0 && (!this.response || this.owesUpload)) this.connection.deadline.set(timeout);
  }

  private fail(failure: UpstreamFailure): void {
    if (this.over) return;
    this.finish();
    this.connection.close();
    this.settle(failure);
    this.onUploaded?.(failure);
    this.response?.body.fail(new Error(failure.reason));
  }

  private finish(): void {
    this.over = true;
    this.connection.deadline.clear();
    this.upload?.cancel();
    this.upload = undefined;
  }
}
