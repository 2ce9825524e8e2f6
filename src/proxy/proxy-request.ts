import type { Config } from "../config/config.ts";
import type { Networks } from "../http/address.ts";
import { headerValue, type RawHeaders } from "../http/headers.ts";
import type { Inbound } from "../http/inbound.ts";
import { type NewEntry, newEntryId } from "../queue/entry.ts";
import { requestHeaders } from "./header-rules.ts";
import { type BodyBudget, KeptBody, type NotKept } from "./kept-body.ts";
import { isRepeatable } from "./retry-rules.ts";
import type { Message } from "./sender.ts";

/** A client's request, from its arrival to its reply. */
export class ProxyRequest implements Message {
  readonly method: string;
  readonly target: string;
  readonly host: string | undefined;
  readonly headers: RawHeaders;
  readonly body: KeptBody | undefined;
  /** Whether it may be sent twice. Only the client's own Idempotency-Key counts: the node may ignore one that we add. */
  repeatable: boolean;
  private id: string | undefined;

  constructor(
    readonly inbound: Inbound,
    config: Config,
    trusted: Networks,
    budget: BodyBudget,
  ) {
    this.method = inbound.method;
    this.target = inbound.target;
    this.host = headerValue(inbound.headers, "host") || undefined;
    this.headers = requestHeaders(inbound, trusted);
    this.body = inbound.body && new KeptBody(inbound.body, budget);
    this.repeatable = isRepeatable(this.method, this.headers, config.retry);
  }

  /** Gives the id of its queue entry, made on first use and also set as Idempotency-Key unless the client sent one. */
  identify(): string {
    if (this.id !== undefined) return this.id;
    this.id = newEntryId();
    if (!headerValue(this.headers, "idempotency-key")) this.headers.push("Idempotency-Key", this.id);
    return this.id;
  }

  async toEntry(): Promise<NewEntry | NotKept> {
    const body = await this.body?.collect();
    if (typeof body === "string") return body;
    const { method, target, host, headers } = this;
    return { id: this.identify(), at: Date.now(), method, target, host, headers, body };
  }
}
