import { test } from "bun:test";

export function findProgram(name) {
  return Bun.which(name, { PATH: `${process.env.PATH}:/usr/sbin:/sbin` });
}

/** `test`, for one that needs system programs: it skips where one is missing, and fails for that in CI. */
export function testWith(...programs) {
  const missing = programs.filter((name) => !findProgram(name)).join(", ");
  if (!missing) return test;
  if (process.env.CI !== "true") return (name, body) => test.skip(`${name} (needs ${missing})`, body);
  return (name) =>
    test(name, () => {
      throw new Error(`${missing} is not installed`);
    });
}
