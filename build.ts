const result = await Bun.build({
  entrypoints: ["src/main.ts"],
  format: "esm",
  minify: true,
  bytecode: true,
  // Separate chunks, so that a mode loads only its own code.
  splitting: true,
  compile: {
    outfile: "dist/waypost",
    // Otherwise the binary would read .env and run a bunfig.toml preload from the working directory.
    autoloadDotenv: false,
    autoloadBunfig: false,
    autoloadTsconfig: false,
    autoloadPackageJson: false,
  },
});
for (const message of result.logs) console.error(message);

export {};
