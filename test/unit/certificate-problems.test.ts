import { expect, test } from "bun:test";
import { certificateProblems } from "../../src/status/certificate.ts";

const DAY = 86_400_000;
const manual = { isAutomatic: false };
const automatic = { isAutomatic: true };
const failure = { reason: "refused", since: 1 };

test.each([
  ["a manual one with 15 of 90 days left", manual, 90, 75, []],
  ["a manual one with 13 of 90 days left", manual, 90, 77, ["warn certificate-expiry"]],
  ["a manual one with 20 of 398 days left", manual, 398, 378, []],
  ["a manual one with 2 of 6 days left", manual, 6, 4, []],
  ["a manual one with half of a day of 6 left", manual, 6, 5.5, ["warn certificate-expiry"]],
  ["an expired one", automatic, 90, 91, ["bad certificate-expiry"]],
  ["one that starts tomorrow", manual, 90, -1, ["bad certificate-expiry"]],
  ["one that starts in a few seconds", automatic, 90, -0.0001, []],
  ["one that is to be renewed late", automatic, 90, 80, []],
  ["a failing renewal", { ...automatic, failure }, 90, 61, ["warn certificate-renewal"]],
  [
    "a renewal that has failed for weeks",
    { ...automatic, failure },
    90,
    80,
    ["warn certificate-renewal", "warn certificate-expiry"],
  ],
])("the problems of %s", (_, renewal, life, day, expected) => {
  const problems = certificateProblems(renewal, { from: 0, to: life * DAY }, day * DAY);
  expect(problems.map(({ level, key }) => `${level} ${key}`)).toEqual(expected);
});
