import { shown } from "../../config/setting.ts";
import type { Role } from "../../pool/source.ts";
import { comparedWith } from "../../redirect/check/comparison.ts";
import type { Download } from "../../redirect/routing/download.ts";
import { counted } from "../../status/wording.ts";
import type { Copy } from "./inspector.ts";
import { acceptedTypes } from "./media-types.ts";

/** A file to verify, with what the feed says of it. */
export interface Target {
  download: Download;
  length?: number | undefined;
  type?: string | undefined;
}

/** A row of `--json`. */
export interface Fault {
  service: string;
  /** Null for a fault of a feed. */
  file: string | null;
  server: string;
  role: Role | "feed";
  kind: "missing" | "failed" | "limited" | "size" | "range" | "type" | "https" | "feed";
  detail: string;
}

type Finding = [Fault["kind"], string];

/** With neither a reference nor a feed to tell, a copy that is shorter than another is likely still on its way. */
function trueSize({ length }: Target, copy: Copy, copies: readonly Copy[]): { bytes: number; whose: string } {
  const original = copies.find(({ source }) => source.role === "reference");
  const bytes = original === copy ? undefined : original?.verdict.length;
  if (bytes !== undefined) return { bytes, whose: "the reference has" };
  if (length !== undefined) return { bytes: length, whose: "the feed says" };
  const others = original === copy ? [copy] : copies;
  return { bytes: Math.max(...others.map(({ verdict }) => verdict.length ?? 0)), whose: "another copy has" };
}

function* findingsOn(target: Target, copy: Copy, copies: readonly Copy[]): Generator<Finding> {
  const { source, verdict, type, rangeStatus, stepsDown } = copy;
  const { finding, reason, length } = verdict;
  const isServedElsewhere = copies.some(
    (other) => other.source.role !== "reference" && other.verdict.finding === "has",
  );
  if (finding === "lacks" && source.config.partial && isServedElsewhere) return;
  if (finding === "lacks") return yield ["missing", reason];
  if (finding === "limited") return yield ["limited", `not verified: it keeps limiting our requests (${reason})`];
  if (finding !== "has") return yield ["failed", reason];

  const original = copies.find((other) => other.source.role === "reference");
  const compared = comparedWith(verdict, original?.verdict);
  if (verdict.isHtml && !original?.verdict.isHtml && compared.differs) return yield ["missing", compared.reason];
  const types = acceptedTypes(target.download.file, target.type);
  const size = trueSize(target, copy, copies);
  if (length === undefined) {
    if (size.bytes > 0 && !verdict.isHtml) yield ["size", "it tells no size"];
  } else if (length !== size.bytes) {
    yield ["size", `${counted(length, "byte")}, but ${size.whose} ${counted(size.bytes, "byte")}`];
  } else if (length === 0 && types.length > 0) {
    yield ["size", "it is empty"];
  }
  if (source.role === "reference") return;
  // The first byte of a file of one byte is all of it, and an empty one gets 416 with no type of its own.
  const isTiny = length !== undefined && length <= 1;
  if (rangeStatus !== 206 && !isTiny && !verdict.isHtml) yield ["range", `a range gets status ${rangeStatus}, not 206`];
  if (types.length > 0 && length !== 0 && !types.includes(type ?? "")) {
    yield ["type", `served ${type ? `as ${type}` : "with no type"}, not ${types[0]}`];
  }
  if (stepsDown) yield ["https", "it redirects from HTTPS to HTTP"];
}

export function faultsOf(target: Target, copies: readonly Copy[]): Fault[] {
  const { pool, file } = target.download;
  return copies.flatMap((copy) =>
    [...findingsOn(target, copy, copies)].map(([kind, detail]) => {
      const { server, role } = copy.source;
      return { service: pool.name, file, server: shown(server, "url"), role, kind, detail };
    }),
  );
}
