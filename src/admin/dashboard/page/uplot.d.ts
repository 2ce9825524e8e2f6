// The server answers assets/uplot.js with the package's own module.
export { default } from "uplot";
