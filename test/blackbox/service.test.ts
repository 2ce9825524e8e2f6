import { afterEach, describe, expect, test } from "bun:test";
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { containerTest, HOME, startContainer } from "../support/container.ts";
import { RELEASE, releasedBinary } from "../support/container-image.ts";
import { releasedFile } from "../support/formats.ts";
import { startMirror } from "../support/mirrors.ts";
import { findProgram, testWith } from "../support/programs.ts";
import { makePair } from "../support/tls.ts";
import { until } from "../support/wait.ts";
import { BINARY, onDeno, ROOT, runWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

// Nothing listens on these, and the container has a network of its own.
const [ONE, TWO] = ["http://127.0.0.1:9001", "http://127.0.0.1:9002"];
const INSTALL = `./waypost install --ping off --nodes ${ONE}`;
const UNIT = "/etc/systemd/system/waypost.service";
const OPTIONS = "/etc/waypost/waypost.env";

const where = (server, url = "http://127.0.0.1:7070") =>
  server.run(`curl -sk -o /dev/null -w '%{redirect_url}' ${url}/a.mp3`).stdout;
const servedName = (server, url) => /subject: CN=(\S+)/.exec(server.run(`curl -skv ${url}/ping`).stderr)?.[1];
const AS_NOBODY = "setpriv --reuid 65534 --regid 65534 --clear-groups";

test("install --print shows the unit and the settings but no secret, and refuses what install would", async () => {
  const cwd = folder({ "waypost.yml": 'no_node_message: "a\\nExecStart=b"\n', token: "s3cret" });
  const args = ["install", "--print", "--nodes", `${ONE};query=key=s3cret,${TWO}`, "--stats", `${ONE}/?k=s3cret`];
  const printed = await runWaypost(args, { cwd, env: { WAYPOST_API_TOKEN_FILE: "token" } });
  expect([printed.code, printed.stderr]).toEqual([0, expect.not.stringContaining("s3cret")]);
  expect(printed.stdout).toMatch(/^User=waypost$/m);
  expect(printed.stdout).not.toContain("s3cret");
  const settings = printed.stdout.split("WantedBy=multi-user.target\n\n")[1];
  expect(settings).toMatch(/^(?:#.*\n)+$/);
  for (const line of [/api_token +\*{3}$/m, /no_node_message +a.*b$/m, /nodes +\S+9001, \S+9002$/m, /data +\/var/]) {
    expect(settings).toMatch(line);
  }
  for (const [data, fault] of [
    ["/root/x", "home and temporary folders are closed"],
    ["/usr", "is not empty"],
    ["/etc/passwd/x", "is not a folder"],
  ]) {
    const { code, stdout, stderr } = await runWaypost(["install", "--print", "--nodes", ONE, "--data", data]);
    expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining(fault)]);
  }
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

describe("under systemd", () => {
  containerTest("an --agents folder that only root can read is copied, until the option goes", async () => {
    const names = ["bots", "apps", "libraries", "browsers", "devices"];
    const list = (name) => JSON.stringify({ entries: name === "apps" ? [{ name: "Tuner", pattern: "^curl" }] : [] });
    const server = await startContainer(Object.fromEntries(names.map((name) => [`lists/${name}.json`, list(name)])));
    server.ok(`chmod 700 lists; ${INSTALL} --feed ${ONE}/feed.xml --no-check-files --agents lists`);
    expect(where(server)).toBe(`${ONE}/a.mp3`);
    const token = '-H "Authorization: Bearer $(cat /etc/waypost/api-token)"';
    expect(server.ok(`curl -s ${token} 'http://127.0.0.1:7071/downloads?by=app'`)).toContain("Tuner");
    server.ok(INSTALL);
    expect(server.ok("ls /etc/waypost/copies")).not.toContain("agents");
  });

  containerTest(
    "a home folder's binary, config file and root-only key become a service that follows them",
    async () => {
      const config = (node) => `{ port: 443, ping: off, nodes: "${node}", tls_cert: live/cert, tls_key: live/key }`;
      const [first, second] = [makePair("first.test"), makePair("second.test")];
      const server = await startContainer({
        "waypost.yml": config(ONE),
        "live/cert": first.cert,
        "live/key": first.key,
      });
      const url = "https://127.0.0.1";
      expect(server.ok("umask 077; ./waypost install")).toContain(`${HOME}/waypost.yml`);
      expect(where(server, url)).toBe(`${ONE}/a.mp3`);
      const pid = server.pid();
      expect(server.ok(`stat -c %U /proc/${pid}/task`)).toBe("waypost\n");
      // The unit's sandbox is in force: one capability, a filter of calls, no home folders and a read-only system.
      expect(server.read(`/proc/${pid}/status`)).toMatch(/^CapBnd:\s+0+400$.*^NoNewPrivs:\s+1$.*^Seccomp:\s+2$/ms);
      expect(server.has(`/proc/${pid}/root${HOME}`)).toBe(false);
      expect(server.run(`touch /proc/${pid}/root/etc/new`).stderr).toContain("Read-only");
      const secrets = [OPTIONS, "/etc/waypost/admin.yml", "/etc/waypost/api-token", "/etc/waypost/copies/tls_key"];
      expect(server.ok(["stat", "--printf=%a ", ...secrets])).toBe("600 600 600 640 ");
      expect(server.run("systemd-analyze verify /etc/systemd/system/waypost*")).toEqual({
        code: 0,
        stdout: "",
        stderr: "",
      });
      server.ok(`systemd-analyze security --offline=true --threshold=20 ${UNIT}`);
      expect(server.ok(`cd /; waypost nodes`)).toContain("127.0.0.1:9001");
      expect(server.ok("curl -s -o /dev/null -w '%{http_code}' http://127.0.0.1:7071/nodes")).toBe("401");

      server.write("waypost.yml", config(TWO));
      expect(server.ok("waypost reload")).toBe("Waypost is reloaded.\n");
      await until(() => where(server, url) === `${TWO}/a.mp3`);

      // A broken config file fails a reload, but stops neither a renewal nor a restart.
      server.write("waypost.yml", "port: many");
      expect(server.run("systemctl reload waypost.service").code).toBe(1);
      expect(server.run("cd /; waypost reload").stderr).toMatch(/not reloaded.*waypost.yml:1: port/s);
      server.write("live/cert", second.cert);
      server.write("live/key", second.key);
      await until(() => servedName(server, url) === "second.test", "the path unit to copy the pair");
      expect(server.pid()).toBe(pid);
      server.ok("rm waypost; waypost stop");
      expect(server.run("waypost status").code).toBe(3);
      expect(server.ok("waypost start")).toContain(
        `last good copies of its files, because:\n${HOME}/waypost.yml:1: port`,
      );
      expect(server.ok("waypost status")).toContain("Waypost answers.");
      expect(where(server, url)).toBe(`${TWO}/a.mp3`);
    },
  );

  containerTest("a certificate that is renewed as certbot does it, by new links, is copied by the timer", async () => {
    const [first, second] = [makePair("first.test"), makePair("second.test")];
    const server = await startContainer({
      "1/cert": first.cert,
      "1/key": first.key,
      "2/cert": second.cert,
      "2/key": second.key,
    });
    server.ok(
      `mkdir live; ln -s ../1/cert ../1/key live; ${INSTALL} --port 443 --tls-cert live/cert --tls-key live/key`,
    );
    expect(server.ok("systemctl is-active waypost-files.timer")).toBe("active\n");
    server.ok("systemctl stop waypost-files.path; ln -sf ../2/cert ../2/key live");
    expect(servedName(server, "https://127.0.0.1")).toBe("first.test");
    const sooner = "[Timer]\nOnActiveSec=1ms\nAccuracySec=1ms\n";
    server.write("/etc/systemd/system/waypost-files.timer.d/sooner.conf", sooner);
    server.ok("systemctl daemon-reload; systemctl restart waypost-files.timer");
    await until(() => servedName(server, "https://127.0.0.1") === "second.test");
  });

  containerTest(
    `a service of ${RELEASE} is upgraded with its options and queue, outlives a kill, and starts at boot`,
    async () => {
      const server = await startContainer(makePair("a.test"), { binary: await releasedBinary() });
      server.ok(`${INSTALL} --mode proxy --port 443 --tls-cert cert --tls-key key`);
      const { id } = JSON.parse(server.ok("curl -sk -d order https://127.0.0.1/orders"));
      server.upload(BINARY, "waypost");
      server.ok("./waypost install");
      server.ok(`cmp waypost /proc/${server.pid()}/exe`);
      const isWhole = () => server.run(`waypost queue show ${id}`).stdout.includes("/orders");
      expect(isWhole()).toBe(true);

      const killed = server.pid();
      server.ok(`kill -KILL ${killed}`);
      await until(() => server.pid() !== killed && isWhole(), "a restart");
      await server.reboot();
      await until(() => server.run("waypost status").stdout.includes("Waypost answers."), "a start at boot");
      expect([isWhole(), servedName(server, "https://127.0.0.1")]).toEqual([true, "a.test"]);

      server.ok("waypost remove");
      await server.reboot();
      expect(server.ok("systemctl list-units --all --plain --no-legend 'waypost*'")).toBe("");
    },
    { reason: spawnSync("git", ["cat-file", "-e", RELEASE], { cwd: ROOT }).status !== 0 && "needs that commit in git" },
  );

  containerTest("while a restart is pending, commands ask the ports in use, and a refused reload fails", async () => {
    const config = (more) => `{ ping: off, nodes: "${ONE}", ${more} }`;
    const first = config("api_port: 7100, tls_cert: cert, tls_key: key");
    const server = await startContainer({ ...makePair("a.test"), "waypost.yml": first });
    server.ok("./waypost install");
    server.write("waypost.yml", config("port: 8080, api_port: 7200, api_token: s3cret"));
    server.ok("systemctl reload waypost.service");
    await until(() => server.journal().includes(`${HOME}/waypost.yml:1: port: needs a restart`));
    await until(() => server.journal().includes("tls_cert: needs a restart"));
    expect(server.ok("waypost status")).toContain(
      "answers.\nA restart is pending, for port, tls_cert, tls_key, api_port, api_token;",
    );
    for (const cwd of [HOME, "/"]) expect(server.ok(`cd ${cwd}; waypost nodes`)).toContain("127.0.0.1:9001");
    for (const command of ["nodes", "reload"]) {
      expect(server.run(`cd /; ${AS_NOBODY} waypost ${command}`).stderr).toContain("again with sudo");
    }

    server.write("waypost.yml", config("port: 8080, mode: proxy"));
    expect(server.run("systemctl reload waypost.service").code).toBe(1);
    expect(server.ok("waypost status")).toContain("The last reload failed: mode: the change from redirect to proxy");
    server.ok("systemctl restart waypost.service; waypost start");
    expect(server.ok("waypost status")).toEndWith("Waypost answers.\n");
  });

  containerTest(
    "status lists the problems of the service, or of a server that is none, and still exits 0",
    async () => {
      const server = await startContainer();
      server.ok(`./waypost --nodes ${TWO} --port 7300 --api-port 7301 >/dev/null 2>&1 &`);
      await until(() => server.run("./waypost status --api-port 7301").stdout.includes("127.0.0.1:9002 is down"));
      expect(
        ["--api-port 7301", "--api-port 7302", ""].map((args) => server.run(`./waypost status ${args}`).code),
      ).toEqual([0, 4, 4]);

      server.ok(`./waypost install --nodes ${ONE} --api-port 7100`);
      const listed = /\n2 problems:\n {2}bad +No node of default is serving .*127.0.0.1:9001 is down/s;
      await until(() => listed.test(server.ok("waypost status")));
      const asNobody = `cd /; ${AS_NOBODY} waypost status`;
      expect(server.ok(`${asNobody} --api-port 7100`)).toMatch(listed);
      expect(server.ok(asNobody)).not.toContain("problems");
    },
  );

  containerTest("commands find a service that recorded its start in format 1", async () => {
    const server = await startContainer({ "waypost.yml": "api_port: 7100" });
    server.ok(INSTALL);
    server.write("waypost.yml", "api_port: 7200");
    server.ok("systemctl reload waypost.service");
    server.write("/etc/waypost/started.json", releasedFile("started-1.json"));
    expect(server.ok("waypost status")).toContain("answers.\nA restart is pending, for api_port;");
  });

  containerTest("awkward values, paths and secrets reach the service as they were given", async () => {
    const message = `"100% of $HOME \${PATH} %h \`id\` it's\nWAYPOST_PORT=1\n# \\n \\\n"é" \\"`;
    const [conf, data] = [`my "%h" $conf.yml`, `/srv/a "b" %n $x\\y/data`];
    const server = await startContainer({ [conf]: `{ ping: off, nodes: "${ONE};maintenance" }`, token: "first$%\\\n" });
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
    const inode = () => server.ok("stat -c %i /usr/local/bin/waypost");
    const installed = inode();
    server.write("token", "second");
    server.write("rlb.yml", `nodes: ${TWO}`);
    expect(server.run("./waypost install", { DEBUG: "1", PORT: "3000" })).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("the installed options stay"),
    });
    expect(inode()).toBe(installed);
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

  containerTest(
    "with automatic TLS, install does not wait for the authority, and a certificate is issued and renewed",
    async () => {
      const files = { certificate: "cert", privateKey: "key" };
      const pebble = { ...files, listenAddress: "127.0.0.1:9003", httpPort: 80, certificateValidityPeriod: 60 };
      const server = await startContainer({ ...makePair("pebble.test"), "pebble.json": JSON.stringify({ pebble }) });
      const acme = "--acme-domains dl.test --acme-directory https://127.0.0.1:9003/dir --acme-renew-before 53s";
      const said = server.ok(`${INSTALL} ${acme}`, { NODE_EXTRA_CA_CERTS: "cert" });
      expect(said).toContain(":443, once it has its certificate");
      expect(server.ok("curl -s -o /dev/null -w '%{http_code}' http://127.0.0.1/")).toBe("503");
      await until(() => server.run("waypost status").stdout.includes("HTTPS is not up: there is no certificate"));

      server.upload(findProgram("pebble"), "pebble");
      server.ok("echo 127.0.0.1 dl.test >>/etc/hosts; PEBBLE_VA_NOSLEEP=1 ./pebble -config pebble.json >log 2>&1 &");
      await until(() => server.run("curl -sk https://127.0.0.1:9003/dir").code === 0);
      server.ok("systemctl restart waypost");
      const expiry = () => /expire date: (.*)/.exec(server.run("curl -skv https://dl.test/ping").stderr)?.[1];
      const first = await until(expiry, server.journal);
      expect(where(server, "http://dl.test")).toBe("https://dl.test/a.mp3");
      expect(where(server, "https://dl.test")).toBe(`${ONE}/a.mp3`);
      await until(() => Date.parse(expiry()) > Date.parse(first), server.journal);
    },
    { programs: ["pebble"] },
  );

  containerTest("remove keeps the queue, and install takes it up again", async () => {
    const server = await startContainer();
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

  containerTest("what could not work is refused before anything is written", async () => {
    const files = { cert: makePair("a.test").cert, key: makePair("b.test").key, "line\nbreak.yml": "", geo: "text" };
    const server = await startContainer(files);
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
    const asNobody = `cp waypost /srv; cd /srv; ${AS_NOBODY}`;
    expect(refusal(`${asNobody} ${INSTALL}`)).toContain("needs root; run it again with sudo");
    server.write(UNIT, "[Service]\n");
    for (const command of [INSTALL, "./waypost remove"]) expect(refusal(command)).toContain("not written by waypost");
    server.ok("rmdir /run/systemd/system");
    for (const command of ["install", "remove", "start", "stop", "status"]) {
      expect(refusal(`./waypost ${command}`)).toContain("systemd is not running here");
    }
    expect(server.run("id waypost").code).toBe(1);
  });

  containerTest(
    "install leaves a working service alone when a port is taken, and shows why a start failed",
    async () => {
      const server = await startContainer();
      server.ok(`./waypost --ping off --nodes ${TWO} >trial.log 2>&1 &`);
      await until(() => where(server) === `${TWO}/a.mp3`);
      server.ok(`${INSTALL} --port 8080`);
      const [options, pid] = [server.read(OPTIONS), server.pid()];
      for (const flags of ["--port 7070", "--port 8080 --api-port 7070", "--port 7070 --print"]) {
        const { code, stderr } = server.run(`${INSTALL} ${flags}`);
        expect([code, stderr]).toEqual([1, expect.stringContaining(":7070: the port is in use")]);
      }
      expect([server.read(OPTIONS), server.pid()]).toEqual([options, pid]);
      expect(where(server, "http://127.0.0.1:8080")).toBe(`${ONE}/a.mp3`);

      server.ok("mkdir /var/lib/waypost/queue.db");
      const { code, stderr } = server.run(`${INSTALL} --port 8080 --mode proxy`);
      expect([code, stderr]).toEqual([1, expect.stringMatching(/did not come up.*queue\.db/s)]);
    },
  );
});
