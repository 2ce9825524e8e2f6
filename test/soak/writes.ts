import { findFaults } from "../support/ledger.ts";
import { createClient, requestText } from "./client.ts";
import { startSink } from "./sink.ts";

/** A node that notes the name of each write in `history`. */
export function startRecorder() {
  const recorder = startSink(async (request) => {
    await request.arrayBuffer();
    if (request.method !== "POST") return new Response("ok");
    recorder.history.push(new URL(request.url).pathname.slice(1));
    recorder.onWrite?.();
    return new Response("ok");
  });
  return Object.assign(recorder, { history: [] });
}

/** One client whose writes follow each other, and who remembers what it was told. */
export function createWriter(port, bytes = 100) {
  const client = createClient(port);
  const [acknowledged, refused] = [[], []];
  return {
    acknowledged,
    refused,
    async write() {
      const name = `write-${acknowledged.length + refused.length}`;
      const answer = await client.ask(requestText("POST", `/${name}`, "", "x".repeat(bytes)));
      (answer.status < 300 ? acknowledged : refused).push(name);
      return answer;
    },
    /** With no crash, each acknowledged write arrives once and in order, and a refused one never. */
    audit: ({ history }) => [
      ...findFaults({ acknowledged: [acknowledged], histories: [history], mostRepeats: 0 }),
      ...refused.filter((name) => history.includes(name)).map((name) => `${name} was refused, and arrived`),
    ],
  };
}

function changeNode(waypost, { port }, weight) {
  return waypost.call("PUT", `/nodes/127.0.0.1/${port}`, { weight });
}

async function weightOf(waypost, { port }) {
  return (await waypost.call("GET", `/nodes/127.0.0.1/${port}`)).results[0].weight;
}

export async function countedRequests(waypost) {
  return (await (await waypost.api("/downloads?by=service")).json()).results?.[0]?.requests;
}

/** A node change must be refused with `cause` and change nothing until `mend` has run, and then be taken. */
export async function checkNodeChange(trial, title, { waypost, node, cause, mend }) {
  const refusal = await changeNode(waypost, node, 7);
  const isClear = refusal.status === 503 && cause.test(refusal.info);
  trial.check(isClear, `${title}: a node change got ${JSON.stringify(refusal)}`);
  trial.check((await weightOf(waypost, node)) !== 7, `${title}: a refused node change took effect`);
  await mend();
  const { status } = await changeNode(waypost, node, 7);
  trial.check((await weightOf(waypost, node)) === 7, `${title}: once mended, a node change got ${status}`);
}
