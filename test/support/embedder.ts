// A program that embeds Waypost, for Bun and Deno. It never calls exit, so it ends only if `close` leaves nothing behind.
import process from "node:process";
import { createWaypost } from "../../src/index.ts";

const waypost = await createWaypost(JSON.parse(process.argv[2]), process.argv[3] ? { fetch } : {});
const listen = { hostname: "127.0.0.1", port: Number(process.env.LISTEN) };
const server =
  "Deno" in globalThis
    ? Deno.serve(listen, (request, info) => waypost.fetch(request, info.remoteAddr.hostname))
    : Bun.serve({ ...listen, fetch: (request, bun) => waypost.fetch(request, bun.requestIP(request)?.address) });
process.once("SIGTERM", async () => {
  await waypost.close();
  await (server.shutdown?.() ?? server.stop());
});
console.error("ready");
