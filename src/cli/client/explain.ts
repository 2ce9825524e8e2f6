import { OperatorError } from "../../base/errors.ts";
import { printable } from "../../base/log.ts";
import type { Explanation } from "../../redirect/explain.ts";
import { print, type Run, table } from "../command.ts";
import { connectToApi } from "./api.ts";

function destinationOf({ outcome, location }: Explanation): string {
  if (outcome === "not found") return "nowhere: it gets 404";
  if (outcome === "mirror list") return "no redirect: it gets a list of the eligible nodes, or else of the failback";
  if (outcome === "failback") return `${location} (the failback)`;
  return location ?? "one of these, by weight";
}

function describe(explanation: Explanation): string {
  const { service, target, client, nodes } = explanation;
  if (service === undefined) return `Waypost answers ${printable(target)} itself, with no redirect.`;
  const facts = [client.address, client.country, client.continent, client.secure ? "by HTTPS" : "by HTTP"];
  const summary = [
    ["Service", service],
    ["Target", target || "the base URL"],
    ["Client", facts.filter(Boolean).join(", ")],
    ["Goes to", destinationOf(explanation)],
  ];
  const rows = nodes.map(({ server, eligible, chance, reason, notes }) => [
    server,
    eligible ? "yes" : "no",
    chance > 0 ? `${Number((chance * 100).toPrecision(3))}%` : "-",
    notes ? `${reason} (${notes.join(", ")})` : reason,
  ]);
  const tables = [summary, [["NODE", "ELIGIBLE", "CHANCE", "REASON"], ...rows]];
  return tables.map((lines) => table(lines.map((cells) => cells.map(printable)))).join("\n\n");
}

export const run: Run = async (invocation) => {
  const [url, extra] = invocation.words;
  if (url === undefined || extra !== undefined) {
    throw new OperatorError("expected one URL or path, as in: waypost explain /podcast/ep1.mp3 --from 198.51.100.7");
  }
  const query = new URLSearchParams({ url, from: invocation.commandFlags.get("from") ?? "" });
  const api = await connectToApi(invocation);
  await print(describe(await api<Explanation>("GET", `/explain?${query}`)));
  return 0;
};
