// Real package managers, each in a folder of its own with its own settings, so that they read nothing of this machine's
// and reach only `base`, a Waypost in front of the archive of repositories.ts. Each gives a function that refreshes,
// and then tells the version of `hello` that it sees by each way of naming the repository.
import { mkdirSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { dirname, join } from "node:path";
import { folder } from "./cleanup.ts";
import { runClient } from "./mirrors.ts";

const LIST = "/api/v1/mirrors/default";

/** A name that ends in a slash is a folder. */
function rootWith(filesIn) {
  const root = folder();
  for (const [name, content] of Object.entries(filesIn(root))) {
    mkdirSync(dirname(join(root, `${name}.x`)), { recursive: true });
    if (!name.endsWith("/")) writeFileSync(join(root, name), content);
  }
  return root;
}

const found = (output, pattern) => String(output).match(pattern) ?? [];

/** Runs apt-get or apt-cache in `root`, with one source. APT_CONFIG keeps out the machine's settings and hooks. */
export function aptWith(source) {
  const folders = ["lists/partial/", "archives/partial/", "apt.conf.d/", "preferences.d/", "sources.list.d/"];
  const root = rootWith((home) => ({
    ...Object.fromEntries(folders.map((name) => [name, ""])),
    status: "",
    "sources.list": `deb [trusted=yes arch=all] ${source} stable main\n`,
    "apt.conf": `Dir::Etc "${home}"; Dir::State "${home}"; Dir::State::status "${home}/status"; Dir::Cache "${home}";
      Dir::Log "${home}"; APT::Sandbox::User "${userInfo().username}"; Acquire::Retries "0"; Acquire::Languages "none";\n`,
  }));
  return { root, run: (...command) => runClient("env", [`APT_CONFIG=${root}/apt.conf`, ...command], root) };
}

export function apt(base) {
  const clients = [base, `mirror+${base}${LIST}`].map(aptWith);
  const refresh = async ({ run }) => {
    await run("apt-get", "update", "--error-on=any");
    return found(await run("apt-cache", "show", "hello"), /(?<=^Version: ).*/gm);
  };
  return async () => (await Promise.all(clients.map(refresh))).flat();
}

function repoFile(base) {
  const ways = {
    baseurl: `${base}/rpm`,
    mirrorlist: `${base}${LIST}?format=urls&url=/rpm/`,
    metalink: `${base}${LIST}?format=metalink&url=/rpm/`,
  };
  const sections = Object.entries(ways).map(
    ([key, url]) => `[${key}]\nname=${key}\n${key}=${url}\nenabled=1\ngpgcheck=0\ntype=rpm-md\n`,
  );
  return sections.join("\n");
}

export function dnf(base) {
  const root = rootWith((home) => ({
    "repos/test.repo": repoFile(base),
    "dnf.conf": `[main]\nreposdir=${home}/repos\nvarsdir=${home}/vars\nplugins=0\nskip_if_unavailable=0\nretries=1\n`,
  }));
  const args = ["--config", `${root}/dnf.conf`, "--installroot", root, "--releasever", "1", "--refresh"];
  const query = ["repoquery", "--queryformat", "%{repoid} hello=%{version}", "hello"];
  return async () => found(await runClient("dnf", [...args, ...query], root), /(?<=hello=).*/g);
}

export function zypper(base) {
  const root = rootWith(() => ({
    "etc/zypp/repos.d/test.repo": repoFile(base),
    "zypp.conf": "[main]\ndownload.use_geoip_mirror = false\ndownload.max_silent_tries = 1\n",
    "zypper.conf": "",
  }));
  const env = [`ZYPP_CONF=${root}/zypp.conf`, `ZYPP_LOGFILE=${root}/zypper.log`];
  const run = (...args) =>
    runClient("env", [...env, "zypper", "--config", `${root}/zypper.conf`, "--root", root, "-n", ...args], root);
  return async () => {
    await run("refresh");
    return found(await run("--no-refresh", "--xmlout", "search", "--details", "hello"), /(?<=edition=")[^-]+/g);
  };
}

export function pacman(base) {
  // pacman refreshes only for root, even in a folder of its own.
  const asRoot = userInfo().uid === 0 ? [] : ["unshare", "--map-root-user"];
  const clients = [
    async () => `Server = ${base}/$repo/os/$arch\n`,
    () => runClient("curl", ["-fsS", `${base}${LIST}?format=pacman`]),
  ];
  const refreshes = clients.map((servers) => {
    const root = rootWith((home) => ({
      "db/": "",
      "pacman.conf": `[options]\nRootDir = ${home}\nDBPath = ${home}/db\nCacheDir = ${home}\nLogFile = ${home}/log
GPGDir = ${home}\nHookDir = ${home}\nArchitecture = x86_64\nSigLevel = Never\n[core]\nInclude = ${home}/mirrorlist\n`,
    }));
    const run = (...args) => runClient("env", [...asRoot, "pacman", "--config", `${root}/pacman.conf`, ...args], root);
    return async () => {
      writeFileSync(join(root, "mirrorlist"), await servers());
      return found(await run("--sync", "--refresh", "--list", "core"), /(?<=^core hello )[^-]+/gm);
    };
  });
  return async () => (await Promise.all(refreshes.map((refresh) => refresh()))).flat();
}
