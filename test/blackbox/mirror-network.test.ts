import { afterEach, expect } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { many, startRedirector, startWatched } from "../support/mirrors.ts";
import { apt, dnf, pacman, zypper } from "../support/package-managers.ts";
import { testWith } from "../support/programs.ts";
import { release, startArchive } from "../support/repositories.ts";
import { until } from "../support/wait.ts";
import { onDeno } from "../support/waypost.ts";

afterEach(cleanUp);

const STARTED = Math.floor(Date.now() / 1000) * 1000;
/** Each test starts a package manager some 10 to 80 times. */
const TIME_LIMIT_MS = 180_000;
const hoursAgo = (hours) => STARTED - hours * 3_600_000;

/** Between one refresh and the next, what the first mirror to sync and the second copy of a new release. */
const STEPS = [
  [[], []],
  [["files"], []],
  [["index"], ["files"]],
  [["trace"], ["index"]],
  [[], ["trace"]],
];

/** In two releases each mirror has been the first to sync. More only repeat that, which one runtime can do for both. */
const RELEASES = onDeno ? [1, 2] : [1, 2, 3, 4];

const CLIENTS = [
  ["apt, by redirect and by mirror+", apt, 2, ["apt-get"]],
  ["dnf, by baseurl, mirrorlist and metalink", dnf, 3, ["dnf"]],
  ["zypper, by baseurl, mirrorlist and metalink", zypper, 3, ["zypper"]],
  ["pacman, by redirect and by list", pacman, 2, ["pacman", "curl"]],
];

for (const [name, clientOf, ways, programs] of CLIENTS) {
  testWith(...programs)(
    `${name}, sees the newest release in ${RELEASES.length * STEPS.length} refreshes while mirrors sync`,
    async () => {
      const stale = await startArchive(release("1.0", hoursAgo(170)));
      const first = release("2.0", hoursAgo(5));
      const [origin, ...mirrors] = await many(3, () => startArchive(first));
      const nodes = [`${stale.url};priority=1`, ...mirrors];

      // The stale mirror is the favourite, so only its trace keeps clients from it.
      const naive = await startRedirector(nodes);
      expect(await clientOf(naive.url)()).toEqual(Array(ways).fill("1.0"));
      await naive.stop();
      stale.served = 0;

      const tracing = [
        "--trace",
        "/lastsync",
        "--refresh",
        "100ms",
        "--reference",
        origin.url,
        "--failback",
        origin.url,
      ];
      const waypost = await startWatched(nodes, tracing);
      const areAll = (current) => async () =>
        (await Promise.all(mirrors.map(waypost.node))).every(({ facts }) => facts?.current === current);
      const refresh = clientOf(waypost.url);
      for (const minor of RELEASES) {
        await until(areAll(true));
        const next = release(`2.${minor}`, hoursAgo(5 - minor));
        origin.copy(next);
        // A release counts from when its trace is read, within --refresh. No mirror's step is waited for.
        await until(areAll(false));
        mirrors.reverse();
        for (const step of STEPS) {
          for (const [index, parts] of step.entries()) mirrors[index].copy(next, parts);
          expect([step, await refresh()]).toEqual([step, Array(ways).fill(`2.${minor}`)]);
        }
      }
      expect(stale.served).toBe(0);
      expect(origin.served).toBeGreaterThan(0);
    },
    TIME_LIMIT_MS,
  );
}
