// A program around the upstream client, so that tests can drive it on either runtime. Its argument is JSON: `steps`,
// each a request, a list of requests to send together, or a pause in ms. It prints a list with the result of each request.
import { Buffer } from "node:buffer";
import { openSync } from "node:fs";
import process from "node:process";
import { pause } from "../../src/base/time.ts";
import { readStart } from "../../src/http/body.ts";
import { SocketUpstream } from "../../src/http/client/socket-upstream.ts";
import { sendRepeatable, UpstreamFailure } from "../../src/http/upstream.ts";
import { originOf } from "../../src/http/url.ts";

const { steps, ca } = JSON.parse(process.argv[2]);
const upstream = new SocketUpstream(ca);

async function ask({ url, ...rest }) {
  const request = { origin: originOf(new URL(url)), method: "GET", target: "/", headers: [], timeout: 20_000, ...rest };
  const result = await sendRepeatable(upstream, request);
  if (result instanceof UpstreamFailure) return { ...result, blamesNode: result.blamesNode };
  const { status, reused, retried, address, body } = result;
  return { status, reused, retried, address, text: Buffer.from(await readStart(body, 5000, () => false)).toString() };
}

function useUpDescriptors() {
  try {
    for (;;) openSync("/dev/null");
  } catch {}
}

const results = [];
for (const step of steps) {
  if (step === "use up descriptors") useUpDescriptors();
  else if (typeof step === "number") await pause(step);
  else results.push(...(await Promise.all([step].flat().map(ask))));
}
// The client is left open: the program must end all the same.
console.log(JSON.stringify(results));
