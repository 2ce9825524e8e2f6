import type { ServiceOptions } from "../../config/options/index.ts";
import type { Download } from "../routing/download.ts";
import type { ListAnswer, Listing, ListRequest, StatusFormat } from "./list-request.ts";
import { metalink3, metalink4 } from "./metalinks.ts";
import { json, pacman, sha256, txt, urls } from "./plain-lists.ts";

interface Format {
  answer(request: ListRequest): ListAnswer;
  /** Why a service does not offer it. */
  whyOff?(options: ServiceOptions): string | undefined;
  /** Why it cannot be given for this target. */
  whyNot?(target: string): string | undefined;
}

function ifAny(listing: Listing, write: (listing: Listing) => Response): Response | undefined {
  return listing.mirrors.length > 0 ? write(listing) : undefined;
}

function statusPage(name: StatusFormat): Format {
  return {
    answer: (request) => request.statusPage(name),
    whyOff: (options) => (options.statusPage ? undefined : `format=${name} needs --status-page.`),
  };
}

const FORMATS = new Map(
  Object.entries<Format>({
    json: { answer: async (request) => ifAny(await request.listing(), json) },
    meta4: {
      answer: async (request) => ifAny(await request.listingWithHash(), metalink4),
      whyNot: (target) => (target ? undefined : "A Metalink is for one file; name it with url=."),
    },
    metalink: { answer: metalink3 },
    pacman: { answer: pacman },
    sha256: {
      answer: sha256,
      whyOff: ({ reference }) => (reference ? undefined : "Hashes come from --reference, and this service has none."),
      whyNot: (target) =>
        target === "" || target.endsWith("/") ? "A hash is for one file; name it with url=." : undefined,
    },
    urls: { answer: urls },
    txt: { answer: async (request) => ifAny(await request.listing(), txt) },
    html: statusPage("html"),
    status: statusPage("status"),
  }),
);

/** The format that a request asks for, or why the request gets 400. */
export function formatFor(requestTarget: string, { pool: { options }, target }: Download): Format | string {
  const name = /[?&]format=([^&]*)/.exec(requestTarget)?.[1];
  const format = FORMATS.get(name?.toLowerCase() || (target ? "json" : "txt"));
  if (format) return format.whyOff?.(options) ?? format.whyNot?.(target) ?? format;
  const names = [...FORMATS].filter(([, { whyOff }]) => !whyOff?.(options)).map(([each]) => each);
  return `format must be ${names.slice(0, -1).join(", ")} or ${names.at(-1)}.`;
}
