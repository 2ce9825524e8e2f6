import acme from "acme-client";
import { messageOf } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import type { Certificate } from "../../http/listener.ts";
import { ChallengeFailed } from "./advice.ts";

const REQUEST_TIMEOUT = 30_000;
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
  /** The library updates an account that exists, and an authority may refuse an update that changes nothing. */
  override updateAccount({ contact }: { contact?: string[] } = {}): ReturnType<acme.Client["updateAccount"]> {
    // With no fields, it only reads the account.
    return super.updateAccount(contact ? { contact } : {});
  }

  override async waitForValidStatus<Item>(item: Item): Promise<Item> {
    try {
      return await super.waitForValidStatus(item);
    } catch (error) {
      const isVerdict = "token" in Object(item) && !("isAxiosError" in Object(error));
      throw isVerdict ? new ChallengeFailed(messageOf(error)) : error;
    }
  }
}

function configureRequests(signal: AbortSignal): void {
  const { interceptors, defaults } = acme.axios;
  // The library's own retries sleep for as long as they are told to, and lose the cause of a network failure.
  interceptors.request.clear();
  interceptors.response.clear();
  interceptors.request.use((request) => Object.assign(request, { signal }));
  defaults.timeout = REQUEST_TIMEOUT;
  defaults.maxContentLength = MOST_ANSWER_BYTES;
  defaults.headers.common["User-Agent"] = `waypost/${VERSION}`;
}

/** Finds or registers the account, proves each domain over HTTP, and fetches a certificate for a new key. */
export async function placeOrder(order: Order): Promise<Certificate> {
  const { directory, accountKey, email, domains } = order;
  configureRequests(order.signal);
  // It polls for about three minutes.
  const polling = { backoffMin: 500, backoffMax: 10_000, backoffAttempts: 22 };
  const client = new Client({ directoryUrl: directory, accountKey, ...polling });
  const key = await createKey();
  const [, csr] = await acme.crypto.createCsr({ altNames: domains }, key);
  const cert = await client.auto({
    csr,
    email,
    termsOfServiceAgreed: true,
    challengePriority: ["http-01"],
    // Behind NAT a machine often cannot reach its own public address, though the authority can.
    skipChallengeVerification: true,
    async challengeCreateFn({ identifier }, { type, token }, answer) {
      if (type !== "http-01") throw new Error(`the authority offers no HTTP challenge for ${identifier.value}`);
      order.publish(token, answer);
    },
    async challengeRemoveFn() {},
  });
  return { cert, key };
}
