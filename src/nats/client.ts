import {
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
} from "@nats-io/jetstream";
import {
  AuthorizationError,
  type Msg,
  type NatsConnection,
  type NodeConnectionOptions,
  NoRespondersError,
  PermissionViolationError,
  UserAuthenticationExpiredError,
} from "@nats-io/transport-node";
import { messageOf, OperatorError, Unavailable } from "../base/errors.ts";
import { type Log, sparingly } from "../base/log.ts";
import { finishWithin, pause } from "../base/time.ts";
import { connectionOptions, type NatsOptions } from "./connect.ts";
import { Unconfirmed } from "./errors.ts";
import { connect, NoGreeting } from "./transport.ts";

export interface Session {
  connection: NatsConnection;
  manager: JetStreamManager;
  client: JetStreamClient;
}

const REQUEST_TIMEOUT_MS = 1500;
/** Long enough for a cluster to elect a new leader. */
const LEADER_ELECTION_MS = 9000;
const RECONNECT_WAIT_MS = 1500;
const RETRY_PAUSE_MS = 100;
const START_WAIT_MS = 5000;
const SET_UP_RETRY_MS = 1000;
/** "Temporarily unavailable", and "a message with this id is in process". */
const UNDECIDED = new Set([10008, 10158]);
/** The account's limit, and the server's. */
const OUT_OF_STORAGE = new Set([10002, 10023]);
export const STORAGE_FULL = "NATS's storage is full";
const TLS_FAULT = /certificate|tls|ssl/i;

/** Whether JetStream itself said no, as opposed to saying nothing. */
export function refusalCode(error: unknown): number | undefined {
  return error instanceof JetStreamApiError && error.code && !UNDECIDED.has(error.code) ? error.code : undefined;
}

/** The library wraps errors in one another. */
function causeOf<Kind>(error: unknown, kind: new (...args: never[]) => Kind): Kind | undefined {
  if (error instanceof kind) return error;
  return error instanceof Error ? causeOf(error.cause, kind) : undefined;
}

/** The cause and the fix, when NATS turned down the login or something that it may not do. */
function accessFault(error: unknown): string | undefined {
  const denied = causeOf(error, PermissionViolationError);
  if (denied) {
    const verb = denied.operation === "publish" ? "publish" : "subscribe";
    const family = denied.subject.replace(/^(\$JS\.\w+|[^.]+)\..*/, "$1.>");
    return `NATS denies a permission: allow this user to ${verb} to ${family} (it tried ${denied.subject})`;
  }
  if (error instanceof UserAuthenticationExpiredError) return "the NATS login has expired: renew the --nats-creds file";
  if (error instanceof AuthorizationError)
    return "NATS refused the login: check the credentials in --nats, or --nats-creds";
  return undefined;
}

/** The connection to NATS. It comes up, and comes back, by itself; meanwhile calls fail with Unavailable. */
export class NatsClient {
  readonly prefix: string;
  onStorageFull: (() => void) | undefined;
  /** Since when JetStream has given no good answer. */
  private troubledSince: number | undefined;
  private session: Session | undefined;
  private connection: NatsConnection | undefined;
  /** When the connection was lost; undefined while it is there. */
  private lostAt: number | undefined = Number.NEGATIVE_INFINITY;
  /** Why NATS last turned down the login, until it accepts one. */
  private loginFault: string | undefined;
  private readonly handlers = new Map<string, (message: Msg) => void>();
  private readonly closing = new AbortController();
  private readonly mayWarn = sparingly();
  private readonly mayReportAccess = sparingly();

  constructor(
    readonly options: NatsOptions,
    private readonly log: Log,
  ) {
    this.prefix = options.natsPrefix;
  }

  get isUp(): boolean {
    return this.lostAt === undefined;
  }

  get isUsable(): boolean {
    return this.isUp && this.troubledSince === undefined;
  }

  /** Undefined until the first connection. */
  get maxPayload(): number | undefined {
    return this.connection?.info?.max_payload;
  }

  /** Rejects for a fault of the configuration. If NATS is merely away, it resolves, and `setUp` runs when it is back. */
  async start(setUp: (session: Session) => Promise<void>): Promise<void> {
    const options = connectionOptions(this.options);
    const first = Promise.withResolvers<void>();
    let isStarting = true;
    void (async () => {
      while (!this.session && !this.closing.signal.aborted) {
        try {
          await this.establish(options, setUp);
          first.resolve();
        } catch (failure) {
          const fault = accessFault(failure);
          const error = fault ? new OperatorError(fault) : failure;
          if (isStarting && error instanceof OperatorError) return first.reject(error);
          if (this.mayWarn()) this.log.warn("NATS cannot be used yet; still trying", { reason: messageOf(error) });
          if (!this.connection) first.resolve();
          await pause(SET_UP_RETRY_MS, this.closing.signal);
        }
      }
    })();
    await finishWithin(START_WAIT_MS, first.promise);
    isStarting = false;
  }

  /** Runs a request that is safe to repeat, again and again for up to `retryForMs` ms while NATS gives no answer. */
  async call<Result>(request: (session: Session) => Promise<Result>, retryForMs = LEADER_ELECTION_MS): Promise<Result> {
    const deadline = performance.now() + retryForMs;
    for (;;) {
      let reason = this.loginFault ?? "NATS cannot be reached";
      try {
        if (this.session && this.isUp) {
          const result = await request(this.session);
          this.troubledSince = undefined;
          return result;
        }
      } catch (error) {
        if (error instanceof OperatorError) throw error;
        if (refusalCode(error) !== undefined) throw this.refusal(error);
        const fault = accessFault(error);
        if (fault) throw new Unavailable(fault);
        this.troubledSince ??= performance.now();
        reason = "JetStream does not answer: its cluster may lack a majority, or Waypost's streams may be gone";
      }
      const now = performance.now();
      const isLongGone =
        now - (this.lostAt ?? now) > RECONNECT_WAIT_MS || now - (this.troubledSince ?? now) > LEADER_ELECTION_MS;
      if (isLongGone || now >= deadline || this.closing.signal.aborted) throw new Unavailable(reason);
      await pause(RETRY_PAUSE_MS);
    }
  }

  /** Like `call`, for a write with an id. Once a try may have been stored, only success or the deadline ends it. */
  async write<Result>(request: (session: Session) => Promise<Result>): Promise<Result> {
    const deadline = performance.now() + LEADER_ELECTION_MS;
    let isInDoubt = false;
    const attempt = (session: Session): Promise<Result> =>
      request(session).catch((error: unknown) => {
        isInDoubt ||= refusalCode(error) === undefined && !accessFault(error) && !causeOf(error, NoRespondersError);
        throw error;
      });
    for (;;) {
      try {
        return await this.call(attempt, deadline - performance.now());
      } catch (error) {
        if (!isInDoubt) throw error;
        if (performance.now() >= deadline || this.closing.signal.aborted) throw new Unconfirmed();
        await pause(RETRY_PAUSE_MS);
      }
    }
  }

  /** Tries a request once, in the background. Its failure says nothing about the health of NATS. */
  peek(request: (session: Session) => Promise<void>): void {
    if (this.session && this.isUp) request(this.session).catch(() => {});
  }

  /** The connection, while it is up. */
  get live(): NatsConnection | undefined {
    return this.isUp ? this.connection : undefined;
  }

  subject(topic: string): string {
    return `${this.prefix}.peers.${topic}`;
  }

  /** To the other instances, if they can be reached now. */
  broadcast(topic: string, payload: string | Uint8Array = ""): void {
    this.live?.publish(this.subject(topic), payload);
  }

  /** The first reply of another instance; undefined when none comes. */
  async ask(topic: string, payload: string): Promise<string | undefined> {
    const reply = await this.live
      ?.request(this.subject(topic), payload, { timeout: REQUEST_TIMEOUT_MS })
      .catch(() => {});
    return reply?.string();
  }

  listen(topic: string, handler: (message: Msg) => void): void {
    this.handlers.set(topic, handler);
    if (this.session) this.subscribe(this.session.connection, topic, handler);
  }

  async close(): Promise<void> {
    this.closing.abort();
    await finishWithin(REQUEST_TIMEOUT_MS, this.live?.flush().catch(() => {}) ?? Promise.resolve());
    this.lostAt = Number.NEGATIVE_INFINITY;
    await this.connection?.close();
  }

  private refusal(cause: unknown): Unavailable {
    const code = refusalCode(cause) ?? 0;
    let message = `NATS refused: ${messageOf(cause)}`;
    if (/maximum messages/.test(message)) message = "the queue is full (--max-queue)";
    if (OUT_OF_STORAGE.has(code)) {
      message = STORAGE_FULL;
      this.onStorageFull?.();
    }
    if (code === JetStreamApiCodes.StreamNotFound) {
      message = "NATS has lost Waypost's streams: restart every instance to make them anew, empty";
      this.troubledSince ??= performance.now();
      if (this.mayWarn()) this.log.error(message);
    }
    return new Unavailable(message, { cause });
  }

  private async establish(options: NodeConnectionOptions, setUp: (session: Session) => Promise<void>): Promise<void> {
    this.connection ??= await connect(options).catch((error: unknown) => {
      if (error instanceof NoGreeting || !TLS_FAULT.test(messageOf(error))) throw error;
      throw new OperatorError(`TLS with NATS failed: ${messageOf(error)}; check --nats-ca, --nats-cert and --nats-key`);
    });
    const { connection } = this;
    if (this.closing.signal.aborted) return connection.close();
    if (!connection.info?.jetstream) throw new OperatorError("that NATS server has no JetStream; start it with -js");
    const manager = await jetstreamManager(connection, { timeout: REQUEST_TIMEOUT_MS, checkAPI: false });
    const session = { connection, manager, client: manager.jetstream() };
    await setUp(session);
    for (const [topic, handler] of this.handlers) this.subscribe(connection, topic, handler);
    this.session = session;
    this.lostAt = undefined;
    this.log.info("connected to NATS", { server: connection.getServer(), prefix: this.prefix });
    void this.followStatus(connection);
  }

  private subscribe(connection: NatsConnection, topic: string, handler: (message: Msg) => void): void {
    connection.subscribe(this.subject(topic), {
      callback: (error, message) => {
        try {
          if (error) throw error;
          handler(message);
        } catch (failure) {
          if (this.mayWarn())
            this.log.warn("a message from another instance was ignored", { reason: messageOf(failure) });
        }
      },
    });
  }

  private async followStatus(connection: NatsConnection): Promise<void> {
    for await (const status of connection.status()) {
      const { type } = status;
      if (type === "error") {
        const fault = accessFault(status.error);
        if (fault && !(status.error instanceof PermissionViolationError)) this.loginFault = fault;
        if (fault && this.mayReportAccess()) this.log.error(fault);
      } else if (type === "disconnect" && this.isUp) {
        this.lostAt = performance.now();
        this.log.warn("the connection to NATS is lost; reconnecting");
      } else if (type === "reconnect") {
        this.loginFault = undefined;
        this.lostAt = undefined;
        this.troubledSince = undefined;
        this.log.info("connected to NATS", { server: connection.getServer(), prefix: this.prefix });
      }
    }
  }
}
