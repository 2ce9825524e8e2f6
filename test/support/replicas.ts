import { startApp, startMode } from "./proxy.ts";
import { until } from "./wait.ts";

/** Replicate mode in front of one app for each of `names`. Gives Waypost, whose `restart` starts another, and the apps. */
export async function startReplicas(names, args) {
  const apps = [];
  for (const name of names) apps.push(await startApp(name));
  const restart = async () => {
    const waypost = await startMode("replicate", apps, ["--ping", "/health", "--refresh", "100ms", ...args]);
    waypost.set = ({ port }, fields) => waypost.call("PUT", `/nodes/127.0.0.1/${port}`, fields);
    waypost.say = async (method, path) => {
      const response = await waypost.get(path, { method });
      return [response.status, await response.text(), response.headers.get("waypost-stale")].filter(Boolean).join(" ");
    };
    await until(async () => (await waypost.call("GET", "/nodes")).results.every(({ health }) => health !== "unknown"));
    return Object.assign(waypost, { restart });
  };
  return [await restart(), ...apps];
}
