import { afterEach, expect } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer } from "../support/http.ts";
import { runClient, startMirror, startRedirector } from "../support/mirrors.ts";
import { startNginx } from "../support/nginx.ts";
import { testWith } from "../support/programs.ts";
import { openSocket, startProxy } from "../support/proxy.ts";
import { getFrom, startProgram } from "../support/scripts.ts";
import { until } from "../support/wait.ts";
import { ROOT } from "../support/waypost.ts";

afterEach(cleanUp);

function snippet(language, { port }) {
  const page = readFileSync(join(ROOT, "docs/deployment.md"), "utf8");
  return page.split(`\`\`\`${language}\n`)[1].split("```")[0].replace(":7070", `:${port}`);
}

/** Each starts the documented snippet in front of a Waypost, on plain HTTP, and gives its port. */
const FRONTS = {
  nginx: async (waypost) => (await startNginx({}, snippet("nginx", waypost))).port,
  async caddy(waypost) {
    const port = await freePort();
    const site = snippet("caddyfile", waypost).replace("dl.example.org {", `http://:${port} {\nbind 127.0.0.1`);
    const cwd = folder({ Caddyfile: `{\nadmin off\n}\n${site}` });
    startProgram(["caddy", "run"], { cwd, env: { HOME: cwd } });
    await until(() => getFrom(port, "/").catch(() => false));
    return port;
  },
};

const CLAIMS = ["X-Forwarded-For", "X-Real-IP", "X-Forwarded-Host", "Forwarded"].map((name) => `-H${name}: 192.0.2.1`);
const curl = (args, cwd) =>
  runClient("curl", ["-sS", "--interface", "127.0.0.9", ...CLAIMS, ...args], cwd).then(String);

for (const [name, startFront] of Object.entries(FRONTS)) {
  testWith(name, "curl")(`behind ${name} as documented, a redirect keeps its escapes and its true client`, async () => {
    const [mirror, stats] = [await startMirror(), await startServer()];
    const port = await startFront(await startRedirector([mirror], ["--stats", stats.url]));
    const path = "/a%2Fb%20c.mp3?x=%26";
    expect(await curl(["-w%{redirect_url}", `http://127.0.0.1:${port}${path}`])).toEndWith(mirror.url + path);
    const { body } = await until(() => stats.requests.find((record) => record.body.includes(".mp3")));
    expect(JSON.parse(body).from_ip).toBe("127.0.0.9");
  });

  testWith(name, "curl")(`behind ${name} as documented, a proxy passes large bodies and WebSockets`, async () => {
    const onUpgrade = (_request, socket) =>
      socket.write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nhello");
    const node = await startServer((request, response) => response.end(`${request.body.length}`), { onUpgrade });
    const port = await startFront(await startProxy([node]));
    const cwd = folder({ large: "x".repeat(3_000_000) });
    expect(await curl(["--data-binary", "@large", `http://127.0.0.1:${port}/up`], cwd)).toBe("3000000");
    const { headers } = node.requests.at(-1);
    expect(headers["x-forwarded-for"]).toBe("127.0.0.9, 127.0.0.1");
    expect(JSON.stringify(headers)).not.toContain("192.0.2.1");
    const client = await openSocket(
      port,
      "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
    );
    await until(() => client.text.endsWith("hello"));
  });
}
