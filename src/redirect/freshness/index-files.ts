import picomatch from "picomatch";
import type { ServiceOptions } from "../../config/options/index.ts";
import { fileOf } from "../routing/target.ts";

const tests = new WeakMap<ServiceOptions, (target: string) => boolean>();

function compile(globs: readonly string[]): (target: string) => boolean {
  // As in .gitignore, a glob with no slash matches a name in any folder.
  const anchored = globs.map((glob) => (glob.includes("/") ? glob.replace(/^\/+/, "") : `**/${glob}`));
  const pattern = new RegExp(anchored.map((glob) => picomatch.makeRe(glob, { dot: true }).source).join("|") || "$.");
  // apt asks for dists//stable when a base URL ends in a slash, and a mirror reads that as one slash.
  return (target) =>
    pattern.test(
      fileOf(target)
        .replace(/\/(?:\.?\/)+/g, "/")
        .replace(/^\.\//, ""),
    );
}

/** Whether a target is one of `--index-paths`: a file that is replaced in place, so that an old copy does harm. */
export function isIndex(options: ServiceOptions, target: string): boolean {
  let test = tests.get(options);
  if (!test) {
    test = compile(options.indexPaths);
    tests.set(options, test);
  }
  return test(target);
}
