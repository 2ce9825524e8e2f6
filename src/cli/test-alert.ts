import { OperatorError } from "../base/errors.ts";
import { printable } from "../base/log.ts";
import type { Config } from "../config/config.ts";
import { createUpstream } from "../server/upstream.ts";
import { alertBody, instanceName } from "../status/alerts/message.ts";
import { postAlert } from "../status/alerts/post.ts";
import { print } from "./command.ts";

/** `check --test-alert`: posts one message to `--alert`, and says whether it was taken. */
export async function sendTestAlert(config: Config): Promise<boolean> {
  if (config.alert === undefined) throw new OperatorError("--test-alert needs a receiver; set --alert URL");
  const [title, detail] = ["Alerts arrive here", "Nothing is wrong. This was sent by waypost check --test-alert."];
  const body = alertBody(
    [{ state: "test", key: "test", level: "warn", title, detail, since: Date.now() }],
    instanceName(),
  );
  const upstream = createUpstream(config);
  const fault = await postAlert(upstream, config.alert, body);
  upstream.close();
  await print(fault ? `\nThe test alert failed: ${printable(fault.reason)}` : "\nThe test alert was delivered.");
  return fault === undefined;
}
