// A Hono site with Waypost mounted at /downloads. With the hono and waypost packages installed, run either of:
//   MIRRORS=https://a.example,https://b.example bun embed.ts
//   MIRRORS=https://a.example,https://b.example deno run -A embed.ts
import process from "node:process";
import { Hono } from "hono";
import { createWaypost } from "waypost";

const waypost = await createWaypost({ nodes: process.env.MIRRORS, check_files: true, sticky: true });

const app = new Hono<{ Bindings: { address: string | undefined } }>();
app.get("/", (c) => c.html('<a href="/downloads/ep1.mp3">Episode 1</a>'));
app.mount("/downloads", waypost.fetch, (c) => c.env.address);

const listen = { hostname: "127.0.0.1", port: Number(process.env.PORT ?? 3000) };
const server =
  "Deno" in globalThis
    ? Deno.serve(listen, (request, info) => app.fetch(request, { address: info.remoteAddr.hostname }))
    : Bun.serve({
        ...listen,
        fetch: (request, bun) => app.fetch(request, { address: bun.requestIP(request)?.address }),
      });

process.once("SIGTERM", async () => {
  await ("shutdown" in server ? server.shutdown() : server.stop());
  await waypost.close();
});
