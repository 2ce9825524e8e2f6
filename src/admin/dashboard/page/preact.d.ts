// The server answers assets/preact.js with the package's own module.
export * from "preact";
