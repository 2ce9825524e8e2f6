// Valid input, mutated at random: first into each parser, then as request targets into the running binary.
import { startMode } from "../../support/proxy.ts";
import { drive, requestText } from "../client.ts";
import { unlessOnly } from "../judges.ts";
import { assertUnderBase, PARSERS } from "../parsers.ts";
import { startSink } from "../sink.ts";

const PIECES = [
  ...String.raw`/ // \ . .. /.. ../ %2e %2E%2e %252e %2f %5c %00 %0d%0a % %25 ? # & = @ : ; , | ! * + - ' " [ ] ( 0 9 1e9`.split(
    " ",
  ),
  ...[" ", "\t", "\n", "\r", "\0", "\u00a0", "\u2028", "\ud800", "é", "İ", "😀", "__proto__", "constructor"],
];
const LONGEST = 8000;

function mutate({ random, pick }, samples) {
  let text = pick(samples);
  for (let edits = 1 + Math.floor(random() ** 2 * 6); edits > 0; edits--) {
    const start = Math.floor(random() * (text.length + 1));
    const end = start + (random() < 0.6 ? 0 : Math.floor(random() * 6));
    const replacement = pick([
      () => pick(PIECES),
      () => pick(PIECES) + pick(PIECES),
      () => "",
      () => String.fromCharCode(Math.floor(random() * 256)),
      () => pick(samples).slice(Math.floor(random() * 20)),
      () => text.slice(start, end + 1).repeat(random() < 0.02 ? 1000 : 2),
    ]);
    text = text.slice(0, start) + replacement() + text.slice(end);
  }
  return text.slice(0, LONGEST);
}

async function fuzzTheBinary(trial) {
  const base = `${startSink().url}/media`;
  const waypost = await startMode("redirect", [base]);
  const targets = Array.from({ length: trial.size(50_000, 1000) }, () =>
    // White space would end the target, and leave the rest to the runtime's parser.
    `/${mutate(trial, PARSERS.targets.samples).replaceAll("pod", "default").slice(1)}`.replace(/[\s\p{Cc}]/gu, ""),
  );
  const isRight = ({ head }, number) => {
    try {
      assertUnderBase(/^location: (.*)/im.exec(head)?.[1], base);
    } catch (error) {
      trial.report(`the target ${JSON.stringify(targets[number].slice(0, 200))}`, error.message.slice(0, 200));
      return false;
    }
  };
  const request = (number) => requestText("GET", targets[number]);
  const tally = await drive(waypost.port, { connections: 4, total: targets.length, request, isRight });
  trial.count("targets sent to the binary", tally);
  trial.report("the binary", unlessOnly([302, 400, 404, 431], tally));
  trial.check(tally[302] > targets.length / 4, "too few targets were redirected to prove anything");
}

export async function run(trial) {
  const inputs = trial.size(100_000, 1000);
  for (const [name, { samples, check }] of Object.entries(PARSERS)) {
    let [accepted, faults] = [0, 0];
    for (let count = 0; count < inputs; count++) {
      const text = mutate(trial, samples);
      try {
        accepted += Number(check(text));
      } catch (error) {
        if (faults++ < 3) trial.report(`${name}, ${JSON.stringify(text.slice(0, 300))}`, String(error).slice(0, 200));
      }
    }
    trial.count(name, { inputs, accepted, faults });
    trial.check(accepted > inputs / 50, `${name}: too few inputs were accepted to prove anything`);
  }
  await fuzzTheBinary(trial);
}
