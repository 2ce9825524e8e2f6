// The server answers assets/htm.js with the package's own module.
export { default } from "htm";
