import { describe, test } from "bun:test";

export function findProgram(name) {
  return Bun.which(name, { PATH: `${process.env.PATH}:/usr/sbin:/sbin` });
}

/** The reason goes in the name, which is all that a report shows of a skipped test. */
function unless(define, reason) {
  return reason ? (name, body) => define.skip(`${name} (${reason})`, body) : define;
}

/** `test`, which skips when there is a reason to: `testUnless(onDeno && "only the binary has it")(name, body)`. */
export const testUnless = (reason) => unless(test, reason);

export const describeUnless = (reason) => unless(describe, reason);

/** `test`, for one that needs system programs: it skips where one is missing, and fails for that in CI. */
export function testWith(...programs) {
  const missing = programs.filter((name) => !findProgram(name)).join(", ");
  if (!missing || process.env.CI !== "true") return testUnless(missing && `needs ${missing}`);
  return (name) =>
    test(name, () => {
      throw new Error(`${missing} is not installed`);
    });
}
