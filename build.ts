// With no argument, builds dist/waypost for this machine. See docs/deployment.md for the targets.
import { createReadStream, existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs";

const PLATFORMS: Record<string, { target: Bun.Build.CompileTarget; runtime: string }> = {
  "linux-x64": { target: "bun-linux-x64", runtime: "@oven/bun-linux-x64" },
  "linux-arm64": { target: "bun-linux-arm64", runtime: "@oven/bun-linux-aarch64" },
};
const TARGETS = [...Object.keys(PLATFORMS), "library"];
const RUNTIMES = "node_modules/.cache/waypost";

/** Bun's own command-line tools are two fifths of the file. No API is removed, as it would be with `aot`. */
const WITHOUT_BUN_CLI = { trim: true };

function run(...command: string[]): void {
  // Under `npm install --global`, a nested npm would otherwise inherit that flag.
  const env = { ...process.env, npm_config_global: "false" };
  if (!Bun.spawnSync(command, { env, stdio: ["ignore", "ignore", "inherit"] }).success) {
    throw new Error(`${command.join(" ")} failed`);
  }
}

async function bundle(config: Bun.BuildConfig): Promise<void> {
  // Separate chunks, so that a mode loads only its own code.
  const { logs } = await Bun.build({ format: "esm", splitting: true, ...config });
  for (const message of logs) console.error(message);
}

function compile(options: Bun.CompileBuildOptions): Promise<void> {
  return bundle({
    entrypoints: ["src/main.ts"],
    minify: true,
    bytecode: true,
    compile: {
      ...options,
      ...WITHOUT_BUN_CLI,
      // Otherwise the binary would read .env and run a bunfig.toml preload from the working directory.
      autoloadDotenv: false,
      autoloadBunfig: false,
      autoloadTsconfig: false,
      autoloadPackageJson: false,
    },
  });
}

/** Another platform's Bun, of the same version as this one, fetched through npm on first use. */
function fetchRuntime(name: string): string {
  const path = `${RUNTIMES}/${name.replace("@oven/", "")}-${Bun.version}`;
  if (existsSync(path)) return path;
  mkdirSync(RUNTIMES, { recursive: true });
  const scratch = mkdtempSync(`${path}.`);
  try {
    run("npm", "pack", `${name}@${Bun.version}`, "--loglevel=error", "--pack-destination", scratch);
    run("tar", "-xzf", `${scratch}/${readdirSync(scratch)[0]}`, "-C", scratch, "package/bin/bun");
    renameSync(`${scratch}/package/bin/bun`, path);
  } finally {
    rmSync(scratch, { recursive: true });
  }
  return path;
}

/** Deno and Node strip no types under node_modules, so the package carries JavaScript and declarations too. */
async function buildLibrary(): Promise<void> {
  const outdir = "dist/library";
  rmSync(outdir, { recursive: true, force: true });
  await bundle({ entrypoints: ["src/index.ts"], outdir, target: "node", packages: "external" });
  const declarations = ["--noEmit", "false", "--noCheck", "--declaration", "--emitDeclarationOnly"];
  run("node_modules/.bin/tsc", ...declarations, "--rootDir", ".", "--outDir", `${outdir}/types`);
  renameSync(`${outdir}/types/src/index.d.ts`, `${outdir}/index.d.ts`);
  rmSync(`${outdir}/types`, { recursive: true });
}

/** In the format of sha256sum, for every platform's executable that dist/ holds. */
async function writeChecksums(): Promise<void> {
  let text = "";
  for (const name of Object.keys(PLATFORMS).map((platform) => `waypost-${platform}`)) {
    if (!existsSync(`dist/${name}`)) continue;
    const hash = new Bun.CryptoHasher("sha256");
    for await (const chunk of createReadStream(`dist/${name}`)) hash.update(chunk);
    text += `${hash.digest("hex")}  ${name}\n`;
  }
  await Bun.write("dist/SHA256SUMS", text);
}

process.chdir(import.meta.dirname);
const targets = process.argv.slice(2);
const unknown = targets.find((target) => !TARGETS.includes(target));
if (unknown !== undefined) {
  console.error(`unknown target ${unknown}; choose from ${TARGETS.join(", ")}`);
  process.exit(1);
}
if (targets.length === 0) await compile({ outfile: "dist/waypost" });
if (targets.includes("library")) await buildLibrary();
const platforms = Object.entries(PLATFORMS).filter(([name]) => targets.includes(name));
for (const [name, { target, runtime }] of platforms) {
  await compile({ outfile: `dist/waypost-${name}`, target, executablePath: fetchRuntime(runtime) });
}
if (platforms.length > 0) await writeChecksums();
