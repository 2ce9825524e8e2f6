import acme from "acme-client";
import * as z from "zod/mini";
import { pause } from "../../base/time.ts";
import type { Certificate } from "../../http/listener.ts";
import { type Answer, Authority } from "./authority.ts";
import { ChallengeFailed, oneLine, Refusal } from "./errors.ts";
import { certificateId } from "./renewal-info.ts";

const FIRST_POLL_MS = 250;
const LONGEST_POLL_MS = 10_000;
/** For the authority to validate one name, or to issue. */
const DECISION_TIMEOUT_MS = 180_000;

const errorSchema = z.object({ error: z.object({ detail: z.string() }) });

export interface Order {
  directory: string;
  accountKey: string;
  email: string | undefined;
  domains: string[];
  /** The chain that the new one succeeds. */
  replaces: string | undefined;
  publish(token: string, answer: string): void;
  signal: AbortSignal;
}

export async function createKey(): Promise<string> {
  return (await acme.crypto.createPrivateEcdsaKey()).toString();
}

/** acme-client's signing and messages, sent through an Authority. */
class Client extends acme.Client {
  /** Not in acme-client's types, and it has no other way to pace requests or reuse a nonce. */
  declare private readonly http: {
    request(url: string, method: string, options?: { data?: unknown }): Promise<Answer>;
    getNonce(): Promise<string>;
  };

  constructor(
    readonly authority: Authority,
    accountKey: string,
  ) {
    super({ directoryUrl: authority.directory, accountKey });
    const askForNonce = this.http.getNonce.bind(this.http);
    this.http.getNonce = async () => authority.takeNonce() ?? askForNonce();
    this.http.request = (url, method, options) => authority.send(url, method, options?.data);
  }

  /** acme-client always updates an existing account, and an authority may refuse an update that changes nothing. */
  override updateAccount({ contact }: { contact?: string[] } = {}): ReturnType<acme.Client["updateAccount"]> {
    // With no fields, acme-client fetches the account instead of updating it.
    return super.updateAccount(contact ? { contact } : {});
  }

  async getAuthorization(order: acme.Order, url: string): Promise<acme.Authorization> {
    const [authorization] = await this.getAuthorizations({ ...order, authorizations: [url] });
    if (!authorization) throw new Error(`the authority sent nothing for ${url}`);
    return authorization;
  }
}

/** The reason that the authority gives in the first of these objects that has one. */
function reasonIn(objects: object[]): string | undefined {
  const detail = objects.map((object) => errorSchema.safeParse(object).data?.error.detail).find(Boolean);
  return detail && oneLine(detail);
}

/** Polls until the authority has decided. A poll that is lost on the way does not spoil the order. */
async function awaitDecision<Item extends { status: string }>(
  authority: Authority,
  poll: () => Promise<Item>,
): Promise<Item> {
  const deadline = performance.now() + DECISION_TIMEOUT_MS;
  let fault: unknown;
  for (let wait = FIRST_POLL_MS; performance.now() < deadline; wait = Math.min(wait * 2, LONGEST_POLL_MS)) {
    try {
      const item = await poll();
      if (item.status !== "pending" && item.status !== "processing") return item;
      fault = undefined;
    } catch (error) {
      authority.signal.throwIfAborted();
      if (error instanceof Refusal && (error.status < 500 || error.retryAfter > 0)) throw error;
      fault = error;
    }
    await pause(Math.min(Math.max(wait, authority.retryAfter), deadline - performance.now()), authority.signal);
  }
  throw fault ?? new Error(`the authority has not decided after ${DECISION_TIMEOUT_MS / 1000}s`);
}

/** Names the certificate that it replaces where the authority takes that, which exempts it from rate limits. */
async function createOrder(client: Client, { domains, replaces: chain }: Order): Promise<acme.Order> {
  const plain = { identifiers: domains.map((value) => ({ type: "dns", value })) };
  const replaces = chain && (await client.authority.renewalInfoUrl()) && certificateId(chain);
  if (!replaces) return client.createOrder(plain);
  const replacing = { ...plain, replaces };
  return client.createOrder(replacing).catch((error: unknown) => {
    // The old certificate may be replaced already, another account's, or forgotten.
    if (error instanceof Refusal && error.status !== 429 && error.retryAfter === 0) return client.createOrder(plain);
    throw error;
  });
}

async function proveNames(client: Client, placed: acme.Order, { publish }: Order): Promise<void> {
  const started: string[] = [];
  for (const url of placed.authorizations) {
    const { status, identifier, challenges } = await client.getAuthorization(placed, url);
    if (status === "valid") continue;
    const challenge = challenges.find(({ type }) => type === "http-01");
    if (!challenge) throw new Error(`the authority offers no HTTP challenge for ${identifier.value}`);
    // Do not fetch our own answer first: behind NAT that often fails, though the authority's fetch would work.
    publish(challenge.token, await client.getChallengeKeyAuthorization(challenge));
    if (challenge.status === "pending") await client.completeChallenge(challenge);
    started.push(url);
  }
  // Wait for them all. Leaving at the first failure would withdraw the other answers, and so fail good names too.
  let failure: string | undefined;
  for (const url of started) {
    const decided = await awaitDecision(client.authority, () => client.getAuthorization(placed, url));
    if (decided.status === "valid") continue;
    failure ??= `${decided.identifier.value}: ${reasonIn(decided.challenges) ?? decided.status}`;
  }
  if (failure) throw new ChallengeFailed(failure);
}

/** Finds or registers the account, proves each domain over HTTP, and fetches a certificate for a new key. */
export async function placeOrder(order: Order): Promise<Certificate> {
  const { directory, accountKey, email, domains, signal } = order;
  const authority = new Authority(directory, signal);
  const client = new Client(authority, accountKey);
  await client.createAccount({ termsOfServiceAgreed: true, ...(email && { contact: [`mailto:${email}`] }) });
  const placed = await createOrder(client, order);
  await proveNames(client, placed, order);
  const key = await createKey();
  const [, csr] = await acme.crypto.createCsr({ altNames: domains }, key);
  let final = await client.finalizeOrder(placed, csr);
  if (final.status !== "valid") final = await awaitDecision(authority, () => client.getOrder(placed));
  if (final.status !== "valid") throw new Error(`the authority did not issue: ${reasonIn([final]) ?? final.status}`);
  return { cert: await client.getCertificate(final), key };
}
