import acme from "acme-client";
import { messageOf } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import type { Certificate } from "../../http/listener.ts";
import { ChallengeFailed } from "./advice.ts";

const REQUEST_TIMEOUT_MS = 30_000;
const MOST_ANSWER_BYTES = 1024 * 1024;

export interface Order {
  directory: string;
  accountKey: string;
  email: string | undefined;
  domains: string[];
  publish(token: string, answer: string): void;
  signal: AbortSignal;
}

export async function createKey(): Promise<string> {
  return (await acme.crypto.createPrivateEcdsaKey()).toString();
}

class Client extends acme.Client {
  /** acme-client always updates an existing account, and an authority may refuse an update that changes nothing. */
  override updateAccount({ contact }: { contact?: string[] } = {}): ReturnType<acme.Client["updateAccount"]> {
    // With no fields, acme-client fetches the account instead of updating it.
    return super.updateAccount(contact ? { contact } : {});
  }

  /** Tells a challenge that the authority found invalid from a network failure, since the advice differs. */
  override async waitForValidStatus<Item>(item: Item): Promise<Item> {
    try {
      return await super.waitForValidStatus(item);
    } catch (error) {
      const isChallengeInvalid = "token" in Object(item) && !("isAxiosError" in Object(error));
      throw isChallengeInvalid ? new ChallengeFailed(messageOf(error)) : error;
    }
  }
}

function configureRequests(signal: AbortSignal): void {
  const { interceptors, defaults } = acme.axios;
  // Turn off acme-client's retries: they obey any Retry-After however long, and hide the cause of a network failure.
  interceptors.request.clear();
  interceptors.response.clear();
  interceptors.request.use((request) => Object.assign(request, { signal }));
  defaults.timeout = REQUEST_TIMEOUT_MS;
  defaults.maxContentLength = MOST_ANSWER_BYTES;
  defaults.headers.common["User-Agent"] = `waypost/${VERSION}`;
}

/** Finds or registers the account, proves each domain over HTTP, and fetches a certificate for a new key. */
export async function placeOrder(order: Order): Promise<Certificate> {
  const { directory, accountKey, email, domains } = order;
  configureRequests(order.signal);
  // These wait about three minutes in all for the authority to validate or issue.
  const polling = { backoffMin: 500, backoffMax: 10_000, backoffAttempts: 22 };
  const client = new Client({ directoryUrl: directory, accountKey, ...polling });
  const key = await createKey();
  const [, csr] = await acme.crypto.createCsr({ altNames: domains }, key);
  const cert = await client.auto({
    csr,
    email,
    termsOfServiceAgreed: true,
    challengePriority: ["http-01"],
    // Do not fetch our own challenge first: behind NAT that often fails, though the authority's fetch would work.
    skipChallengeVerification: true,
    async challengeCreateFn({ identifier }, { type, token }, answer) {
      if (type !== "http-01") throw new Error(`the authority offers no HTTP challenge for ${identifier.value}`);
      order.publish(token, answer);
    },
    async challengeRemoveFn() {},
  });
  return { cert, key };
}
