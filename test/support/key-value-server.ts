// A small key-value server with no clustering of its own, run as a process so that it can be killed:
//   bun key-value-server.ts PORT JOURNAL
// It journals each write before answering, and ignores a repeat of the last write by its Idempotency-Key.
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { nameIn } from "./ledger.ts";

const [port, journal] = process.argv.slice(2);
const contents = {};
const history = [];
let lastKey;
let failing = false;

function apply({ method, key, value, idempotencyKey }) {
  history.push(value);
  if (idempotencyKey === lastKey) return;
  lastKey = idempotencyKey;
  if (method === "DELETE") delete contents[key];
  // Appending makes the contents depend on the order of all writes.
  else contents[key] = method === "POST" ? `${contents[key] ?? ""} ${value}` : value;
}

if (existsSync(journal)) {
  for (const line of readFileSync(journal, "utf8").split("\n").slice(0, -1)) apply(JSON.parse(line));
}

Bun.serve({
  hostname: "127.0.0.1",
  port: Number(port),
  async fetch(request) {
    const { pathname: key, search } = new URL(request.url);
    if (key === "/_state") return Response.json({ contents, history });
    if (key === "/_failing") failing = search === "?on";
    if (key.startsWith("/_")) return new Response("ok");
    if (failing) return new Response("busy", { status: 503 });
    if (request.method === "GET") return new Response(contents[key] ?? "", { status: key in contents ? 200 : 404 });
    const { method, headers } = request;
    const write = { method, key, value: nameIn(await request.text()), idempotencyKey: headers.get("idempotency-key") };
    appendFileSync(journal, `${JSON.stringify(write)}\n`);
    apply(write);
    return new Response("stored");
  },
});
