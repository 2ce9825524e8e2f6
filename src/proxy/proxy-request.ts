import { Unavailable } from "../base/errors.ts";
import type { Config } from "../config/config.ts";
import { clientNetwork, type Networks } from "../http/address.ts";
import { clientAddress } from "../http/forwarded.ts";
import { headerValue, headerValues, type RawHeaders } from "../http/headers.ts";
import type { Inbound } from "../http/inbound.ts";
import { hashText } from "../pool/hash.ts";
import { type NewEntry, newEntryId } from "../queue/entry.ts";
import type { Write } from "./forward/path-order.ts";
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
  /** In proxy mode, the place of a PUT, MOVE or the like among the others for its path. */
  write: Write | undefined;
  private id: string | undefined;

  constructor(
    readonly inbound: Inbound,
    config: Config,
    private readonly trusted: Networks,
    budget: BodyBudget,
  ) {
    this.method = inbound.method;
    this.target = inbound.target;
    this.host = headerValue(inbound.headers, "host") || undefined;
    this.headers = requestHeaders(inbound, trusted);
    this.body = inbound.body && new KeptBody(inbound.body, budget);
    this.repeatable = isRepeatable(this.method, this.headers, config.retry);
  }

  /** Stands for the client in a sticky choice. */
  get clientHash(): number {
    const { peer, headers } = this.inbound;
    const header = (name: string): string => headerValues(headers, name).join(",");
    return hashText(clientNetwork(clientAddress(peer, header, this.trusted)));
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
    if (typeof body === "string" || body instanceof Unavailable) return body;
    const { method, target, host, headers } = this;
    return { id: this.identify(), at: Date.now(), method, target, host, headers, body };
  }
}
