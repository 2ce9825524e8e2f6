// A NATS operator with one account, as `nsc` would make them, for logins with a .creds file.
import { nkeys } from "@nats-io/transport-node";

const encode = (bytes) => Buffer.from(bytes).toString("base64url");

function jwt(issuer, subject, nats, claims = {}) {
  const body = {
    iat: 1,
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    nats: { version: 2, ...nats },
    ...claims,
  };
  const signed = [{ typ: "JWT", alg: "ed25519-nkey" }, body].map((part) => encode(JSON.stringify(part))).join(".");
  return `${signed}.${encode(issuer.sign(Buffer.from(signed)))}`;
}

export function natsOperator() {
  const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = { ...unlimited, conn: -1, disk_storage: -1, streams: -1, consumer: -1 };
  return {
    config: `
      operator: "${jwt(operator, operator, { type: "operator" })}"
      system_account: ${system.getPublicKey()}
      resolver: MEMORY
      resolver_preload {
        ${system.getPublicKey()}: "${jwt(operator, system, { type: "account" })}"
        ${account.getPublicKey()}: "${jwt(operator, account, { type: "account", limits })}"
      }`,
    /** The text of a .creds file for a new user. */
    creds(lifeSeconds) {
      const user = nkeys.createUser();
      const exp = Math.ceil(Date.now() / 1000) + lifeSeconds;
      const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
      const token = jwt(account, user, { type: "user", ...unlimited }, { exp });
      return `${block("NATS USER JWT", token)}\n${block("USER NKEY SEED", Buffer.from(user.getSeed()))}`;
    },
  };
}
