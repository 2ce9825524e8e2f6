import { kind, listenHost, oneOf, port, toggle } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

export const admin = {
  apiHost: {
    kind: listenHost,
    default: "127.0.0.1",
    help: "Address of the admin listener; loopback unless there is a token",
    needsRestart: true,
  },
  apiPort: { kind: port, otherwise: "off", help: "Port of the admin listener; 0 takes a free one", needsRestart: true },
  apiToken: {
    kind: kind("TOKEN", "ASCII letters, digits and signs, with no spaces", (value) => /^[!-~]+$/.exec(value)?.[0]),
    help: "Bearer token that the admin API asks for",
    secret: "whole",
    needsRestart: true,
  },
  activateNewNodes: {
    kind: toggle,
    default: "on",
    help: "Whether a node added through the API is active when the request does not say",
  },
  metricsFormat: {
    kind: oneOf("prometheus", "table", "json"),
    default: "prometheus",
    help: "What /metrics gives a caller that asks for no format",
  },
} as const satisfies OptionGroup;
