import { duration, httpUrl, integer, kind, listOf, text, WORD_SEPARATOR } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

const MOST_DOMAINS = 100;
const DOMAIN = /^(?:[a-z\d-]{1,63}\.)*[a-z][a-z\d-]{0,62}$/;

/** In lower case and Punycode, as a certificate spells it. */
function parseDomain(value: string): string | undefined {
  const name = /[/\\:@?#%]/.test(value) ? undefined : URL.parse(`http://${value}`)?.hostname.replace(/\.$/, "");
  return name && name.length <= 253 && DOMAIN.test(name) ? name : undefined;
}

const domainList = listOf("", "", WORD_SEPARATOR, parseDomain);

const domains = {
  ...kind("NAMES", `up to ${MOST_DOMAINS} names such as dl.example.org, with no wildcard, address or port`, (value) => {
    const names = [...new Set(domainList.schema.safeParse(value).data)];
    return names.length > 0 && names.length <= MOST_DOMAINS ? names : undefined;
  }),
  isList: true,
};

export const tls = {
  tlsCert: { kind: text("FILE"), help: "PEM file of the certificate and its chain; read again when it changes" },
  tlsKey: { kind: text("FILE"), help: "PEM file of the certificate's private key" },
  acmeDomains: {
    kind: domains,
    help: "Get and renew a certificate for these names, accepting the authority's terms",
  },
  acmeEmail: {
    kind: kind("ADDRESS", "an email address", (value) => /^[^\s@,:]+@[^\s@,:]+$/.exec(value)?.[0]),
    help: "Contact address for the authority",
  },
  acmeDirectory: {
    kind: httpUrl,
    default: "https://acme-v02.api.letsencrypt.org/directory",
    help: "The authority's ACME directory",
    needsRestart: true,
  },
  acmeHttpPort: {
    kind: integer(1, 65535, "PORT"),
    default: "80",
    help: "Port that answers challenges, and redirects the rest to HTTPS",
    needsRestart: true,
  },
  acmeRenewBefore: {
    kind: duration(1000, 3650),
    otherwise: "as the authority suggests, or a third of its life",
    help: "How long before it expires a certificate is renewed",
  },
} as const satisfies OptionGroup;
