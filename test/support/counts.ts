import { from, startRedirector } from "./mirrors.ts";

export const listener = (address, agent = "AntennaPod/3.4") => ({ ...from(address), "User-Agent": agent });

export async function startCounting(nodes, data, args = []) {
  const waypost = await startRedirector(nodes, ["--api-port", "0", "--data", data, ...args]);
  /** Each key with its [requests, downloads]. */
  waypost.counts = async (query) => {
    const { results } = await (await waypost.api(`/downloads?${query}`)).json();
    return Object.fromEntries(results.map(({ key, requests, downloads }) => [key, [requests, downloads]]));
  };
  return waypost;
}
