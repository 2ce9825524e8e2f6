import { duration, httpUrl, toggle } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

export const alerts = {
  alert: {
    kind: httpUrl,
    help: "URL, such as a chat webhook, that gets a POST when a problem lasts and when it ends",
    // A webhook's secret is its path.
    secret: "whole",
  },
  alertAfter: {
    kind: duration(),
    default: "2m",
    help: "How long a problem must last before its alert, and stay away before its end",
  },
} as const satisfies OptionGroup;

export const statusPage = {
  statusPage: {
    kind: toggle,
    default: "off",
    help: "Allow format=html and format=status on the public mirror list",
    perService: true,
  },
} as const satisfies OptionGroup;
