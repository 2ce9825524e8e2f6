import { RecentMap } from "../../base/recent-map.ts";
import type { UpstreamRequest } from "../upstream.ts";
import type { UpstreamConnection } from "./connection.ts";

// Shorter than the keep-alive of common servers (gunicorn's is 2 s), so that they seldom close a connection as it is reused.
const KEEP_ALIVE_MS = 1500;
const MOST_PER_ORIGIN = 256;
const MOST_IN_ALL = 4096;
/** Of those that have idled for longer than `KEEP_ALIVE_MS`. */
const MOST_OLD_PER_ORIGIN = 8;
const MOST_OLD_IN_ALL = 512;
/** Under load a connection is taken again at once, and putting it to sleep each time would be wasted work. */
const SLEEP_AFTER_MS = 100;
const DISTRUST_MS = 60_000;
const MOST_DISTRUSTED = 1024;

/** Stays a little under the node's own `Keep-Alive: timeout=N`. */
function idleLimit(wanted: number, hint: string | undefined): number {
  const seconds = hint && /timeout=(\d+)/i.exec(hint)?.[1];
  if (!seconds) return wanted;
  const offered = Number(seconds) * 1000;
  return Math.min(wanted, Math.max(offered / 2, offered - 1000));
}

/** The connections that wait for another request, by `connectionKey`, oldest first. */
export class IdleConnections {
  private readonly byKey = new Map<string, UpstreamConnection[]>();
  private readonly distrustedUntil = new RecentMap<string, number>(MOST_DISTRUSTED);
  private count = 0;
  private sweeper: ReturnType<typeof setTimeout> | undefined;
  private sleeper: ReturnType<typeof setTimeout> | undefined;
  private closed = false;

  take(key: string, { keepAlive = KEEP_ALIVE_MS, forbid }: UpstreamRequest): UpstreamConnection | undefined {
    const connections = this.byKey.get(key);
    const now = performance.now();
    while (connections?.length) {
      const connection = connections.at(-1) as UpstreamConnection;
      // The older a connection, the likelier it is dead, and this request has not agreed to that risk.
      if (now - connection.idleSince > keepAlive) return undefined;
      connections.pop();
      this.count--;
      if (!connection.socket.destroyed && now < connection.idleUntil && !forbid?.(connection.address)) {
        connection.wake();
        return connection;
      }
      connection.close();
    }
    return undefined;
  }

  keep(key: string, connection: UpstreamConnection, keepAlive: number | undefined, hint: string | undefined): void {
    const now = performance.now();
    let connections = this.byKey.get(key);
    if (!connections) {
      connections = [];
      this.byKey.set(key, connections);
    }
    this.sweeper ??= setTimeout(() => this.sweep(), KEEP_ALIVE_MS).unref();
    const isFull = connections.length >= MOST_PER_ORIGIN || this.count >= MOST_IN_ALL;
    if (this.closed || isFull || (this.distrustedUntil.size > 0 && now < (this.distrustedUntil.get(key) ?? 0))) {
      connection.close();
      return;
    }
    connection.idleSince = now;
    connection.idleUntil = now + idleLimit(keepAlive ?? KEEP_ALIVE_MS, hint);
    if (connection.socket.isPaused()) connection.socket.resume();
    this.sleeper ??= setTimeout(() => this.sleep(), SLEEP_AFTER_MS).unref();
    connections.push(connection);
    this.count++;
  }

  /** Closes an origin's connections that have been idle since `time` or longer. */
  closeOlder(key: string, time: number): void {
    for (const connection of this.byKey.get(key) ?? []) if (connection.idleSince <= time) connection.close();
  }

  /**
   * For an origin that has sent bytes past the end of a response. Were they to come late, they would pass for the
   * answer to the next request, so none of its connections is reused for a while.
   */
  distrust(key: string): void {
    this.distrustedUntil.set(key, performance.now() + DISTRUST_MS);
    this.closeOlder(key, Number.POSITIVE_INFINITY);
  }

  close(): void {
    this.closed = true;
    for (const key of this.byKey.keys()) this.closeOlder(key, Number.POSITIVE_INFINITY);
    this.sweep();
  }

  private sleep(): void {
    this.sleeper = undefined;
    for (const connections of this.byKey.values()) for (const connection of connections) connection.sleep();
  }

  private sweep(): void {
    clearTimeout(this.sweeper);
    const now = performance.now();
    const old: UpstreamConnection[] = [];
    for (const connections of this.byKey.values()) {
      for (const connection of connections) if (connection.idleUntil <= now) connection.close();
      const own = connections.filter(({ socket, idleSince }) => !socket.destroyed && now - idleSince >= KEEP_ALIVE_MS);
      old.push(...own.splice(-MOST_OLD_PER_ORIGIN));
      for (const connection of own) connection.close();
    }
    for (const connection of old.sort((a, b) => b.idleSince - a.idleSince).slice(MOST_OLD_IN_ALL)) connection.close();
    this.count = 0;
    for (const [key, connections] of this.byKey) {
      const open = connections.filter(({ socket }) => !socket.destroyed);
      this.count += open.length;
      if (open.length > 0) this.byKey.set(key, open);
      else this.byKey.delete(key);
    }
    this.sweeper = this.count > 0 ? setTimeout(() => this.sweep(), KEEP_ALIVE_MS).unref() : undefined;
  }
}
