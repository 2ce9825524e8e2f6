import { afterEach, describe, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { releasedFile } from "../support/formats.ts";
import { startMirror } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { HOME, mayMakeSandbox, startSandbox } from "../support/sandbox.ts";
import { makePair } from "../support/tls.ts";
import { until } from "../support/wait.ts";
import { onDeno, runWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

// Nothing listens on these, and the sandbox has a network of its own.
const [ONE, TWO] = ["http://127.0.0.1:9001", "http://127.0.0.1:9002"];
const INSTALL = `./waypost install --ping off --nodes ${ONE}`;
const UNIT = "/etc/systemd/system/waypost.service";
const OPTIONS = "/etc/waypost/waypost.env";

const where = (server, url = "http://127.0.0.1:7070") =>
  server.run(`curl -sk -o /dev/null -w '%{redirect_url}' ${url}/a.mp3`).stdout;
const modeOf = (server, path) => (statSync(server.path(path)).mode & 0o777).toString(8);

test("install --print shows the unit, which holds no option, and refuses a config that is wrong", async () => {
  const printed = await runWaypost(["install", "--print", "--nodes", ONE, "--api-token", "s3cret"]);
  expect(printed.code).toBe(0);
  expect(printed.stdout).toMatch(/^User=waypost$/m);
  expect(printed.stdout).not.toContain("s3cret");
  const wrong = await runWaypost(["install", "--print", "--nodes", ONE, "--port", "http"]);
  expect([wrong.code, wrong.stdout]).toEqual([1, ""]);
});

if (!onDeno) {
  testWith(
    "strace",
    "systemd-analyze",
    "openssl",
  )("the unit's filter allows what the server asks of Linux", async () => {
    const unit = (await runWaypost(["install", "--print", "--nodes", ONE])).stdout;
    const callsOf = (group) =>
      execFileSync("systemd-analyze", ["syscall-filter", group], { encoding: "utf8" })
        .match(/(?<=^ {4})[@\w-]+$/gm)
        .flatMap((name) => (name.startsWith("@") ? callsOf(name) : name));
    const allowed = new Set(
      /^SystemCallFilter=(.*)/m
        .exec(unit)[1]
        .split(" ")
        .flatMap((name) => (name.startsWith("@") ? callsOf(name) : name)),
    );
    const mirror = await startMirror();
    let trace = "";
    for (const mode of ["redirect", "replicate"]) {
      const cwd = folder(makePair("waypost.test"));
      const args = `--mode ${mode} --nodes http://localhost:${mirror.port} --data data --tls-cert cert --tls-key key`;
      const traced = await startWaypost(args.split(" "), { cwd, prefix: ["strace", "-D", "-f", "-o", "trace"] });
      const init = (index) => ({
        method: mode === "replicate" && index % 20 === 0 ? "PUT" : "GET",
        redirect: "manual",
        proxy: false,
        tls: { rejectUnauthorized: false },
      });
      for (let index = 0; index < 300; index++)
        await (await fetch(`https://127.0.0.1:${traced.port}/a`, init(index))).text();
      traced.signal("SIGHUP");
      await traced.logged(/reloaded/);
      expect(await traced.stop()).toBe(0);
      trace += readFileSync(join(cwd, "trace"), "utf8");
    }
    const made = new Set(trace.match(/(?<=^\d+ +)\w+(?=\()/gm));
    expect(made).toContain("fsync");
    expect([...made].filter((name) => !allowed.has(name))).toEqual([]);
    for (const [, family] of trace.matchAll(/ socket\((\w+)/g)) expect(unit).toContain(family);
    // The JIT compiler's memory.
    expect(trace).toContain("PROT_WRITE|PROT_EXEC");
    expect(unit).not.toMatch(/^MemoryDenyWriteExecute/m);
  });
}

describe.skipIf(onDeno || !mayMakeSandbox)("on a server", () => {
  const scenario = testWith("systemd-analyze", "ip", "curl", "openssl", "useradd");

  scenario("an --agents folder that only root can read is copied, until the option goes", async () => {
    const names = ["bots", "apps", "libraries", "browsers", "devices"];
    const list = (name) => JSON.stringify({ entries: name === "apps" ? [{ name: "Tuner", pattern: "^curl" }] : [] });
    const server = await startSandbox(Object.fromEntries(names.map((name) => [`lists/${name}.json`, list(name)])));
    server.ok(`chmod 700 lists; ${INSTALL} --feed ${ONE}/feed.xml --no-check-files --agents lists`);
    expect(where(server)).toBe(`${ONE}/a.mp3`);
    const token = '-H "Authorization: Bearer $(cat /etc/waypost/api-token)"';
    expect(server.ok(`curl -s ${token} 'http://127.0.0.1:7071/downloads?by=app'`)).toContain("Tuner");
    server.ok(INSTALL);
    expect(server.ok("ls /etc/waypost/copies")).not.toContain("agents");
  });

  scenario("a home folder's binary, config file and root-only key become a service that follows them", async () => {
    const config = (node) => `{ port: 443, ping: off, nodes: "${node}", tls_cert: live/cert, tls_key: live/key }`;
    const [first, second] = [makePair("first.test"), makePair("second.test")];
    const server = await startSandbox({ "waypost.yml": config(ONE), "live/cert": first.cert, "live/key": first.key });
    const url = "https://127.0.0.1";
    expect(server.ok("umask 077; ./waypost install")).toContain(`${HOME}/waypost.yml`);
    expect(server.read("/run/systemctl.log")).toStartWith(
      "daemon-reload\nenable waypost.service\nrestart waypost.service\n",
    );
    expect(where(server, url)).toBe(`${ONE}/a.mp3`);
    expect(server.ok("stat -c %U /proc/$(cat /run/waypost.pid)/task")).toBe("waypost\n");
    const secrets = [OPTIONS, "/etc/waypost/admin.yml", "/etc/waypost/api-token", "/etc/waypost/copies/tls_key"];
    expect(secrets.map((path) => modeOf(server, path))).toEqual(["600", "600", "600", "640"]);
    expect(server.run("systemd-analyze verify /etc/systemd/system/waypost*")).toEqual({
      code: 0,
      stdout: "",
      stderr: "",
    });
    server.ok(`systemd-analyze security --offline=true --threshold=20 ${UNIT}`);
    expect(server.ok(`cd /; waypost nodes`)).toContain("127.0.0.1:9001");
    expect(server.ok("curl -s -o /dev/null -w '%{http_code}' http://127.0.0.1:7071/nodes")).toBe("401");

    server.write("waypost.yml", config(TWO));
    server.ok("systemctl reload waypost.service");
    await until(() => where(server, url) === `${TWO}/a.mp3`);

    // A broken config file fails a reload, but stops neither a renewal nor a restart.
    server.write("waypost.yml", "port: many");
    expect(server.run("systemctl reload waypost.service").code).toBe(1);
    server.write("live/cert", second.cert);
    server.write("live/key", second.key);
    server.run("systemctl start waypost-files.service");
    await until(() => server.run(`curl -skv ${url}/ping`).stderr.includes("CN=second.test"));
    server.ok("rm waypost; waypost stop");
    expect(server.run("waypost status").code).toBe(3);
    expect(server.ok("waypost start")).toContain(
      `last good copies of its files, because:\n${HOME}/waypost.yml:1: port`,
    );
    expect(server.ok("waypost status")).toContain("Waypost answers.");
    expect(where(server, url)).toBe(`${TWO}/a.mp3`);
  });

  scenario("while a restart is pending, commands ask the ports in use, and a refused reload fails", async () => {
    const config = (more) => `{ ping: off, nodes: "${ONE}", ${more} }`;
    const first = config("api_port: 7100, tls_cert: cert, tls_key: key");
    const server = await startSandbox({ ...makePair("a.test"), "waypost.yml": first });
    server.ok("./waypost install");
    server.write("waypost.yml", config("port: 8080, api_port: 7200, api_token: s3cret"));
    server.ok("systemctl reload waypost.service");
    await until(() => server.read("/run/journal").includes(`${HOME}/waypost.yml:1: port: needs a restart`));
    expect(server.read("/run/journal")).toContain("tls_cert: needs a restart");
    expect(server.ok("waypost status")).toContain(
      "answers.\nA restart is pending, for port, tls_cert, tls_key, api_port, api_token;",
    );
    for (const cwd of [HOME, "/"]) expect(server.ok(`cd ${cwd}; waypost nodes`)).toContain("127.0.0.1:9001");
    const asNobody = "cd /; setpriv --reuid 65534 --regid 65534 --clear-groups";
    expect(server.run(`${asNobody} waypost nodes`).stderr).toContain("again with sudo");

    server.write("waypost.yml", config("port: 8080, mode: proxy"));
    expect(server.run("systemctl reload waypost.service").code).toBe(1);
    expect(server.ok("waypost status")).toContain("The last reload failed: mode: the change from redirect to proxy");
    server.ok("systemctl restart waypost.service; waypost start");
    expect(server.ok("waypost status")).toEndWith("Waypost answers.\n");
  });

  scenario("status lists the problems of the service, or of a server that is none, and still exits 0", async () => {
    const server = await startSandbox();
    server.ok(`./waypost --nodes ${TWO} --port 7300 --api-port 7301 >/dev/null 2>&1 & echo $! >pid`);
    defer(() => server.run("kill $(cat pid)"));
    await until(() => server.run("./waypost status --api-port 7301").stdout.includes("127.0.0.1:9002 is down"));
    expect(
      ["--api-port 7301", "--api-port 7302", ""].map((args) => server.run(`./waypost status ${args}`).code),
    ).toEqual([0, 4, 4]);

    server.ok(`./waypost install --nodes ${ONE} --api-port 7100`);
    const listed = /\n2 problems:\n {2}bad +No node of default is serving .*127.0.0.1:9001 is down/s;
    await until(() => listed.test(server.ok("waypost status")));
    // Only root can run the sandbox's systemctl, so this user gets one that says the service is active.
    server.ok("ln -s /bin/true /srv/systemctl");
    const asNobody = "cd /; PATH=/srv:$PATH setpriv --reuid 65534 --regid 65534 --clear-groups waypost status";
    expect(server.ok(`${asNobody} --api-port 7100`)).toMatch(listed);
    expect(server.ok(asNobody)).not.toContain("problems");
  });

  scenario("commands find a service that recorded its start in format 1", async () => {
    const server = await startSandbox({ "waypost.yml": "api_port: 7100" });
    server.ok(INSTALL);
    server.write("waypost.yml", "api_port: 7200");
    server.ok("systemctl reload waypost.service");
    server.write("/etc/waypost/started.json", releasedFile("started-1.json"));
    expect(server.ok("waypost status")).toContain("answers.\nA restart is pending, for api_port;");
  });

  scenario("awkward values, paths and secrets reach the service as they were given", async () => {
    const message = `"100% of $HOME \${PATH} %h \`id\` it's\nWAYPOST_PORT=1\n# \\n \\\n"é" \\"`;
    const [conf, data] = [`my "%h" $conf.yml`, `/srv/a "b" %n $x\\y/data`];
    const server = await startSandbox({ [conf]: `{ ping: off, nodes: "${ONE};maintenance" }`, token: "first$%\\\n" });
    const flags = ["--conf", conf, "--data", data, "--no-node-message", message];
    server.ok(["./waypost", "install", ...flags], { WAYPOST_API_TOKEN_FILE: "token", PORT: "8080" });
    expect(server.ok("curl -s http://127.0.0.1:8080/a.mp3")).toBe(message);
    expect(server.has(`${data}/counts.db`)).toBe(true);
    expect(server.read(OPTIONS)).not.toContain("first");
    expect(server.run("systemd-analyze verify /etc/systemd/system/waypost*")).toEqual({
      code: 0,
      stdout: "",
      stderr: "",
    });

    // With no options, install is an upgrade, and keeps them.
    server.write("token", "second");
    server.write("rlb.yml", `nodes: ${TWO}`);
    expect(server.run("./waypost install", { DEBUG: "1", PORT: "3000" })).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("the installed options stay"),
    });
    server.ok("rm rlb.yml");
    expect(server.ok("curl -s http://127.0.0.1:8080/a.mp3")).toBe(message);
    server.ok("curl -sf -H 'Authorization: Bearer second' http://127.0.0.1:7071/nodes");

    const { code, stderr } = server.run(`./waypost install --ping off --nodes ${TWO}`);
    expect(code).toBe(0);
    expect(stderr).toMatch(/leave out .*WAYPOST_PORT.*\n.*earlier data.*stays in \/srv/);
    expect(where(server)).toBe(`${TWO}/a.mp3`);
    expect(server.has("/etc/waypost/copies/conf")).toBe(false);
    expect(server.has("/etc/systemd/system/waypost-files.path")).toBe(false);
  });

  scenario("with automatic TLS, install does not wait for the authority", async () => {
    const roots = makePair("root.test").cert;
    const server = await startSandbox({ roots });
    const acme = "--acme-domains dl.test --acme-directory https://127.0.0.1:9003/dir";
    const said = server.ok(`${INSTALL} ${acme}`, { NODE_EXTRA_CA_CERTS: "roots" });
    const asService = "setpriv --reuid waypost --regid waypost --clear-groups";
    const path = `$(grep -z ^NODE_EXTRA_CA_CERTS= /proc/$(cat /run/waypost.pid)/environ | tr -d '\\0' | cut -d= -f2)`;
    expect(server.ok(`${asService} cat "${path}"`)).toBe(roots);
    expect(said).toContain(":443, once it has its certificate");
    expect(server.ok("curl -s -o /dev/null -w '%{http_code}' http://127.0.0.1/")).toBe("503");
  });

  scenario("remove keeps the queue, and install takes it up again", async () => {
    const server = await startSandbox();
    server.ok(`${INSTALL} --mode proxy`);
    const { id } = JSON.parse(server.ok("curl -s -d order http://127.0.0.1:7070/orders"));
    expect(server.ok("waypost remove")).toContain("stay in /var/lib/waypost");
    expect(server.ok("ls /etc/systemd/system")).not.toContain("waypost");
    expect(server.run("curl -s http://127.0.0.1:7070/").code).toBe(7);
    expect(server.run("waypost status").code).toBe(4);
    expect(server.run("waypost start").stderr).toContain("not installed; run waypost install");
    server.ok("waypost remove && waypost install");
    expect(server.ok(`waypost queue show ${id}`)).toContain("/orders");

    server.write("trial/waypost-data/queue.db", "");
    const { code, stderr } = server.run("cd trial; waypost install");
    const advice = `mv -T /var/lib/waypost /var/lib/waypost.old && mv -T ${HOME}/trial/waypost-data /var/lib/waypost`;
    expect([code, stderr]).toEqual([1, expect.stringContaining(advice)]);
  });

  scenario("what could not work is refused before anything is written", async () => {
    const files = { cert: makePair("a.test").cert, key: makePair("b.test").key, "line\nbreak.yml": "", geo: "text" };
    const server = await startSandbox(files);
    const refusal = (command) => {
      const { code, stderr } = server.run(command);
      expect([code, server.has("/etc/waypost"), server.has("/usr/local/bin/waypost")]).toEqual([1, false, false]);
      return stderr;
    };
    expect(refusal("./waypost install")).toContain("no nodes");
    expect(refusal(`${INSTALL} --timeout soon`)).toContain("--timeout: expected a duration");
    expect(refusal(`${INSTALL} --port 0`)).toContain("fixed port");
    expect(refusal(`${INSTALL} --tls-cert cert --tls-key key`)).toContain(`${HOME}/key`);
    expect(refusal(`${INSTALL} --node-ca absent`)).toContain("does not exist");
    expect(refusal(`${INSTALL} --geoip geo`)).toContain("--geoip");
    expect(refusal(`${INSTALL} --bots-file geo`)).toContain("--bots-file");
    expect(refusal(`${INSTALL} --conf line*`)).toContain("plainer name");
    expect(refusal(`${INSTALL} --data here`)).toContain("Leave the option out");
    expect(refusal(`${INSTALL} --data /var/lib`)).toContain("is not empty");
    expect(refusal("./waypost start --port 80")).toContain("give them to waypost install");
    server.write("waypost-data/queue.db", "");
    expect(refusal(INSTALL)).toContain(`mv -T ${HOME}/waypost-data /var/lib/waypost`);
    const asNobody = "cp waypost /srv; cd /srv; setpriv --reuid 65534 --regid 65534 --clear-groups";
    expect(refusal(`${asNobody} ${INSTALL}`)).toContain("needs root; run it again with sudo");
    server.write(UNIT, "[Service]\n");
    for (const command of [INSTALL, "./waypost remove"]) expect(refusal(command)).toContain("not written by waypost");
    server.ok("rmdir /run/systemd/system");
    for (const command of ["install", "remove", "start", "stop", "status"]) {
      expect(refusal(`./waypost ${command}`)).toContain("systemd is not running here");
    }
    expect(server.has("/run/systemctl.log")).toBe(false);
  });

  scenario("install leaves a working service alone when a port is taken, and shows why a start failed", async () => {
    const server = await startSandbox();
    server.ok(`./waypost --ping off --nodes ${TWO} >trial.log 2>&1 & echo $! >trial.pid`);
    defer(() => server.run("kill $(cat trial.pid)"));
    await until(() => where(server) === `${TWO}/a.mp3`);
    server.ok(`${INSTALL} --port 8080`);
    const [options, pid] = [server.read(OPTIONS), server.read("/run/waypost.pid")];
    for (const flags of ["--port 7070", "--port 8080 --api-port 7070"]) {
      const { code, stderr } = server.run(`${INSTALL} ${flags}`);
      expect([code, stderr]).toEqual([1, expect.stringContaining(":7070: the port is in use")]);
    }
    expect([server.read(OPTIONS), server.read("/run/waypost.pid")]).toEqual([options, pid]);
    expect(where(server, "http://127.0.0.1:8080")).toBe(`${ONE}/a.mp3`);

    server.ok("mkdir /var/lib/waypost/queue.db");
    const { code, stderr } = server.run(`${INSTALL} --port 8080 --mode proxy`);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/did not come up.*queue\.db/s)]);
  });
});
