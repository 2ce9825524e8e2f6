import process from "node:process";
import { printable } from "../../base/log.ts";
import { counted } from "../../status/wording.ts";
import { table } from "../command.ts";
import type { Fault } from "./faults.ts";
import type { Outcome } from "./verification.ts";

const TERMINAL_EVERY_MS = 100;
const LOG_EVERY_MS = 5000;
/** A server that gives the same answer for more files than this gets one row for the rest. */
const MOST_ALIKE = 10;

/** One line that is rewritten on a terminal, and a line every few seconds in a log. */
export class Progress {
  private shownAt = Number.NEGATIVE_INFINITY;

  readonly update = (done: number, total: number): void => {
    const { isTTY } = process.stderr;
    const isDue = performance.now() >= this.shownAt + (isTTY ? TERMINAL_EVERY_MS : LOG_EVERY_MS);
    if (total === 0 || !(isDue || done === total)) return;
    this.shownAt = performance.now();
    const line = `Asked for ${done} of ${counted(total, "copy", "copies")}`;
    process.stderr.write(isTTY ? `\r${line}${done === total ? "\n" : ""}` : `${line}\n`);
  };
}

function rowsOf(faults: readonly Fault[], namesServices: boolean): string[][] {
  const alike = Map.groupBy(faults, ({ service, server, kind, detail }) => [service, server, kind, detail].join("\n"));
  const hidden = new Set<Fault>();
  const rests: Fault[] = [];
  for (const group of alike.values()) {
    const rest = group.slice(MOST_ALIKE);
    if (rest.length < 2) continue;
    for (const fault of rest) hidden.add(fault);
    rests.push({ ...(rest[0] as Fault), file: `(${counted(rest.length, "more file")})` });
  }
  return [...faults.filter((fault) => !hidden.has(fault)), ...rests].map(
    ({ service, file, server, role, kind, detail }) => [
      ...(namesServices ? [service] : []),
      file ?? "-",
      role === "node" ? server : `${server} (${role})`,
      kind,
      detail,
    ],
  );
}

export function describe({ ok, files, servers, faults, notes }: Outcome, namesServices: boolean): string {
  const heading = [...(namesServices ? ["SERVICE"] : []), "FILE", "SERVER", "FAULT", "DETAIL"];
  const scope = `${counted(files, "file")} on ${counted(servers, "server")}`;
  const parts = [
    ok ? "" : table([heading, ...rowsOf(faults, namesServices)].map((row) => row.map(printable))),
    notes.map((note) => printable(`Note: ${note}.`)).join("\n"),
    ok ? `All is well: ${scope}.` : `${counted(faults.length, "fault")}, after asking for ${scope}.`,
  ];
  return parts.filter(Boolean).join("\n\n");
}
