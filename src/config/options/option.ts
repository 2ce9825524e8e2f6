import type { Kind } from "../kinds.ts";

export interface Option<Value = unknown> {
  kind: Kind<Value>;
  help: string;
  /** As a user would write it. */
  default?: string;
  /** What happens when the option is unset and has no fixed default. */
  otherwise?: string;
  short?: string;
  /** Other flags that mean the same. */
  aliases?: readonly string[];
  /** rlb's unprefixed variable. */
  plainVariable?: string;
  /** May also be set inside a service in the file. */
  perService?: true;
  /** A reload cannot change it. */
  needsRestart?: true;
  /** `whole` is never shown; `url` is shown without credentials or query. */
  secret?: "whole" | "url";
}

export type OptionGroup = Record<string, Option>;
