import { DEFAULT_SERVICE } from "../config.ts";
import { integer, oneOf, toggle } from "../kinds.ts";
import { draftPlainNode } from "../node.ts";
import type { OptionName } from "../options/index.ts";
import { type Report, suggestion } from "../report.ts";
import { type Draft, readSetting, type Setting, type Settings } from "../setting.ts";

const REQUIRED = ["LISTENER_PORT", "PROTO", "ENDPOINTS", "CONCURRENCY_PEAK"];

/** Keys whose value is an option's value as it stands. */
const DIRECT: Record<string, OptionName> = {
  LISTENER_PORT: "port",
  CONCURRENCY_PEAK: "maxConcurrent",
  OUTGOING_REQUEST_TIMEOUT: "timeout",
  RETRY_GAP: "retryGap",
  KEEP_ALIVE_TIMEOUT: "idleTimeout",
  CUSTOM_RESPONSE_HEADERS: "responseHeaders",
};

const KEYS = [
  ...REQUIRED,
  ...Object.keys(DIRECT),
  "ENABLE_DEFERRED_Q",
  "ENABLE_UPFRONT_Q",
  "Q_REQUEST_FORMATS",
  "SSL_ENABLE",
  "SSL_CERTIFICATE_FILE",
  "SSL_PRIVATE_KEY_FILE",
  "SSL_AUTO_ENABLE",
  "SSL_AUTO_CERTIFICATE_DIR",
  "SSL_AUTO_EMAIL",
  "SSL_AUTO_DOMAIN_NAMES",
  "SSL_AUTO_RENEW_BEFORE",
];

/** Keys of older ServiceQ releases, with today's names. */
const RENAMED: Record<string, string> = { DEFERRED_Q_REQUEST_FORMATS: "Q_REQUEST_FORMATS" };

export function isServiceQ(text: string): boolean {
  // Only the first key counts: further down, a YAML file may hold an HTML page with lines like `a=b`.
  const [, sign] = /^[ \t\u00a0]*[\w-]+[ \t\u00a0]*([=:])/m.exec(text) ?? [];
  return sign === "=" && !/^WAYPOST_/m.test(text);
}

export function parseProperties(file: string, text: string, report: Report): Map<string, Setting> {
  const properties = new Map<string, Setting>();
  for (const [index, rawLine] of text.split("\n").entries()) {
    const line = rawLine.trim();
    if (line === "" || line.startsWith("#")) continue;
    const equals = line.indexOf("=");
    if (equals < 1) {
      report.error(`${file}:${index + 1}`, "expected KEY=value, or a # comment");
      continue;
    }
    const name = line.slice(0, equals).trim().toUpperCase();
    const key = RENAMED[name] ?? name;
    const where = `${file}:${index + 1}: ${name}`;
    const written = line.slice(equals + 1);
    // A header value may hold " #"; in any other value it starts a comment.
    const uncommented = key === "CUSTOM_RESPONSE_HEADERS" ? written : (written.split(/(?:^|\s)#/)[0] ?? "");
    const value = uncommented.trim().replace(/^(["'])(.*)\1$/, "$2");
    if (!KEYS.includes(key)) report.unknown(where, () => suggestion(key, KEYS));
    else if (properties.has(key)) report.warn(where, "given twice; the later one counts");
    if (value) properties.set(key, { text: value, where });
  }
  return properties;
}

/** For a file with `SSL_ENABLE` on. With `SSL_AUTO_ENABLE` too, the certificate and key files are ignored. */
function draftTls(file: string, properties: Map<string, Setting>, automatic: boolean, report: Report): Settings {
  const settings: Settings = new Map();
  const need = (key: string, option: OptionName): void => {
    const setting = properties.get(key);
    if (setting) settings.set(option, setting);
    else report.error(file, `${key} is missing; ${automatic ? "SSL_AUTO_ENABLE" : "SSL_ENABLE"}=true needs it`);
  };
  if (!automatic) {
    need("SSL_CERTIFICATE_FILE", "tlsCert");
    need("SSL_PRIVATE_KEY_FILE", "tlsKey");
    // A missing key is already reported; passing on the other would report it again under a flag's name.
    return settings.size === 2 ? settings : new Map();
  }
  need("SSL_AUTO_DOMAIN_NAMES", "acmeDomains");
  const email = properties.get("SSL_AUTO_EMAIL");
  if (email) settings.set("acmeEmail", email);
  const before = properties.get("SSL_AUTO_RENEW_BEFORE");
  const days = before && readSetting(before, { kind: integer(0, 3650) }, report);
  if (days) settings.set("acmeRenewBefore", { ...before, text: `${days}d` });
  // Using this folder as --data would move the queue whenever TLS is switched on or off.
  const folder = properties.get("SSL_AUTO_CERTIFICATE_DIR");
  if (folder) report.warn(folder.where, "is not used; certificates are kept in the --data folder");
  return settings;
}

export function draftServiceQ(file: string, text: string, report: Report): Draft {
  const properties = parseProperties(file, text, report);
  const settings: Settings = new Map();
  const imply = (option: OptionName, value: string): void => {
    settings.set(option, { text: value, where: "a ServiceQ file's default" });
  };
  const isOn = (key: string): boolean => {
    const setting = properties.get(key);
    return setting !== undefined && readSetting(setting, { kind: toggle }, report) === true;
  };

  imply("mode", "proxy");
  imply("ping", "off");
  imply("retry", "all");
  // ServiceQ waits for ever unless told otherwise; a deadline would send a slow POST twice.
  imply("timeout", "0");
  imply("answers", "serviceq");
  for (const key of REQUIRED)
    if (!properties.has(key)) report.error(file, `${key} is missing; a ServiceQ file needs it`);
  const proto = properties.get("PROTO");
  if (proto) readSetting(proto, { kind: oneOf("http", "https") }, report);

  for (const [key, option] of Object.entries(DIRECT)) {
    const setting = properties.get(key);
    const noLimit = setting?.text === "-1" && key.endsWith("_TIMEOUT");
    if (setting) settings.set(option, noLimit ? { ...setting, text: "0" } : setting);
  }

  const [upfront, deferred] = [isOn("ENABLE_UPFRONT_Q"), isOn("ENABLE_DEFERRED_Q")];
  const formats = properties.get("Q_REQUEST_FORMATS");
  if ((upfront || deferred) && formats) settings.set("queue", formats);
  else imply("queue", upfront || deferred ? "ALL" : "none");
  imply("queueUpfront", upfront ? "on" : "off");
  imply("queuedStatus", upfront ? "202" : "503");

  if (isOn("SSL_ENABLE")) {
    const tls = draftTls(file, properties, isOn("SSL_AUTO_ENABLE"), report);
    for (const [option, setting] of tls) settings.set(option, setting);
  }

  const { text: endpoints = "", where = file } = properties.get("ENDPOINTS") ?? {};
  const urls = endpoints.split(",").filter((url) => url.trim() !== "");
  const nodes = urls.map((url) => draftPlainNode({ text: url, where }));
  return { settings, services: [{ name: DEFAULT_SERVICE, where, settings: new Map(), nodes }] };
}
