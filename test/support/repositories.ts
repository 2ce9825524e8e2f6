// A small archive with one package, `hello`, in the repository formats of apt, dnf and pacman.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { folder } from "./cleanup.ts";
import { startMirror } from "./mirrors.ts";

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

function debian(version, time) {
  const [path, deb] = [`pool/hello_${version}_all.deb`, `hello ${version}`];
  const packages = `Package: hello\nVersion: ${version}\nArchitecture: all\nDescription: a test
Filename: ${path}\nSize: ${deb.length}\nSHA256: ${sha256(deb)}\n`;
  const release = `Suite: stable\nDate: ${new Date(time).toUTCString()}\nArchitectures: all\nComponents: main
SHA256:\n ${sha256(packages)} ${packages.length} main/binary-all/Packages\n`;
  return {
    files: { [`/${path}`]: deb },
    index: { "/dists/stable/main/binary-all/Packages": packages, "/dists/stable/Release": release },
  };
}

function rpm(version, time) {
  const xml = `<?xml version="1.0" encoding="UTF-8"?>
<metadata xmlns="http://linux.duke.edu/metadata/common" xmlns:rpm="http://linux.duke.edu/metadata/rpm" packages="1">
<package type="rpm"><name>hello</name><arch>noarch</arch><version epoch="0" ver="${version}" rel="1"/>
<checksum type="sha256" pkgid="YES">${sha256(version)}</checksum><summary>a test</summary>
<location href="hello-${version}-1.noarch.rpm"/></package></metadata>\n`;
  const primary = gzipSync(xml);
  const path = `repodata/${sha256(primary)}-primary.xml.gz`;
  const repomd = `<?xml version="1.0" encoding="UTF-8"?>
<repomd xmlns="http://linux.duke.edu/metadata/repo"><revision>${time / 1000}</revision>
<data type="primary"><checksum type="sha256">${sha256(primary)}</checksum><location href="${path}"/>
<timestamp>${time / 1000}</timestamp><size>${primary.length}</size></data></repomd>\n`;
  return { files: { [`/rpm/${path}`]: primary }, index: { "/rpm/repodata/repomd.xml": repomd } };
}

function arch(version) {
  const [cwd, name] = [folder(), `hello-${version}-1`];
  mkdirSync(join(cwd, name));
  const fields = { FILENAME: `${name}-any.pkg.tar.gz`, NAME: "hello", VERSION: `${version}-1`, ARCH: "any" };
  const description = Object.entries(fields).map(([key, value]) => `%${key}%\n${value}\n\n`);
  writeFileSync(join(cwd, name, "desc"), description.join(""));
  // Not compressed, so that every version has the same size.
  return { files: {}, index: { "/core/os/x86_64/core.db": execFileSync("tar", ["-cf", "-", name], { cwd }) } };
}

/** A release, in the three parts that a sync copies one after another. Each index keeps its size from one to the next. */
export function release(version, time) {
  const formats = [debian, rpm, arch].map((make) => make(version, time));
  const [files, index] = ["files", "index"].map((part) => Object.assign({}, ...formats.map((each) => each[part])));
  return { time, files, index, trace: { "/lastsync": `${time / 1000}\n` } };
}

/** A web server that keeps the origin's times, as rsync does. `served` counts the files that clients got from it. */
export async function startArchive(first) {
  const stored = new Map();
  const archive = Object.assign(await startMirror(), {
    served: 0,
    /** Copies the named parts of a release, or all. With the trace, the files of older releases go. */
    copy(from, parts = ["files", "index", "trace"]) {
      for (const [path, body] of parts.flatMap((part) => Object.entries(from[part])))
        stored.set(path, { body, time: from.time });
      if (!parts.includes("trace")) return;
      for (const [path, { time }] of stored) if (time < from.time) stored.delete(path);
    },
  });
  archive.serve = ({ url, method, headers }, response) => {
    const file = stored.get(url.replace(/\/+/g, "/"));
    if (!file) return response.writeHead(404).end();
    if (method === "GET" && !/^waypost/i.test(headers["user-agent"])) archive.served++;
    if (Date.parse(headers["if-modified-since"]) >= file.time) return response.writeHead(304).end();
    const modified = new Date(file.time).toUTCString();
    response.writeHead(200, { "Content-Length": file.body.length, "Last-Modified": modified }).end(file.body);
  };
  archive.copy(first);
  return archive;
}
