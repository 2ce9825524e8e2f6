// The server answers assets/preact-hooks.js with the package's own module.
export * from "preact/hooks";
