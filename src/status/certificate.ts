import type { Certificate } from "../http/listener.ts";
import { gauge, type Metric } from "../stats/metrics.ts";
import type { Validity } from "../tls/acme/schedule.ts";
import { validityOf } from "../tls/pair.ts";
import type { CertificateSource } from "../tls/source.ts";
import type { Problem } from "./problem.ts";
import { roughly } from "./wording.ts";

const LONGEST_NOTICE_MS = 14 * 86_400_000;

type Renewal = Pick<CertificateSource, "isAutomatic" | "failure">;

function dateOf(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+/, "");
}

function renewalProblems({ isAutomatic, failure }: Renewal, hasCertificate: boolean): Problem[] {
  if (!failure) return [];
  const { reason, since, retryAt } = failure;
  const key = "certificate-renewal";
  const detail =
    retryAt === undefined ? reason : `${reason.replace(/\.$/, "")}. The next try is at ${dateOf(retryAt)}.`;
  if (!hasCertificate) return [{ key, level: "bad", title: "HTTPS is not up: there is no certificate", detail, since }];
  const title = isAutomatic ? "The certificate cannot be renewed" : "The new certificate files cannot be used";
  return [{ key, level: "warn", title, detail, since }];
}

function expiryProblems({ isAutomatic, failure }: Renewal, { from, to }: Validity, now: number): Problem[] {
  const key = "certificate-expiry";
  const cure = isAutomatic ? "Mend its renewal" : "Renew the files of --tls-cert and --tls-key";
  if (now < from) {
    const detail = `Clients refuse it until ${dateOf(from)}, unless this machine's clock is wrong.`;
    // An authority that does not backdate is often a few seconds ahead of this machine.
    return from - now > 60_000 ? [{ key, level: "bad", title: "The certificate is not valid yet", detail }] : [];
  }
  if (now > to) {
    const detail = `Clients have refused it since ${dateOf(to)}. ${cure}.`;
    return [{ key, level: "bad", title: "The certificate has expired", detail }];
  }
  // Renewals are usually due with a third of the life left, so at a sixth one has been missed.
  const isNear = to - now < Math.min(LONGEST_NOTICE_MS, (to - from) / 6);
  if (!isNear || (isAutomatic && !failure)) return [];
  const title = `The certificate expires in ${roughly((to - now) / 1000)}`;
  return [{ key, level: "warn", title, detail: `${cure} before ${dateOf(to)}.` }];
}

/** `validity` is undefined until the first certificate is issued. */
export function certificateProblems(renewal: Renewal, validity: Validity | undefined, now: number): Problem[] {
  return [
    ...renewalProblems(renewal, validity !== undefined),
    ...(validity ? expiryProblems(renewal, validity, now) : []),
  ];
}

/** The problems and metrics of the public port's certificate. */
export function certificateStatus(source: CertificateSource): { problems(): Problem[]; metrics(): Metric[] } {
  let parsed: { certificate: Certificate; validity: Validity } | undefined;
  const validity = (): Validity | undefined => {
    const { current } = source;
    if (current && current !== parsed?.certificate) parsed = { certificate: current, validity: validityOf(current) };
    return parsed?.validity;
  };
  return {
    problems: () => certificateProblems(source, validity(), Date.now()),
    metrics() {
      const to = validity()?.to;
      return [
        gauge("certificate_expiry_timestamp_seconds", "When the certificate in use expires.", to ? to / 1000 : []),
        gauge("certificate_renewal_failing", "Whether the last try to replace it failed.", source.failure ? 1 : 0),
      ];
    },
  };
}
