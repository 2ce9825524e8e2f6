import { duration, kind, listOf, toggle } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

const tracePath = kind("PATH", "a path under each mirror's URL, such as /lastsync", (value) => {
  const url = /^[a-z]+:\/\/|[\p{Cc}#]|(?:^|\/)\.\.(?:\/|$)/iu.test(value)
    ? null
    : URL.parse(value.replace(/^\/*/, "/"), "http://mirror");
  return url && url.pathname !== "/" ? url.pathname + url.search : undefined;
});

const MOST_GLOB_CHARACTERS = 200;
/** A comma inside braces belongs to its glob. */
const GLOB_SEPARATOR = /\s+|,(?![^{]*\})/;

const globs = listOf("GLOBS", "globs such as Release, *.db or /dists/**", GLOB_SEPARATOR, (glob) =>
  glob.length <= MOST_GLOB_CHARACTERS && !/^!|\\|\p{Cc}/u.test(glob) ? glob : undefined,
);

export const freshness = {
  trace: {
    kind: tracePath,
    help: "A file that tells how current a mirror is; it is read once for each --refresh",
    perService: true,
  },
  maxLag: {
    kind: duration(0, 3650),
    default: "12h",
    help: "With --trace, a mirror that is further behind gets no clients",
    perService: true,
  },
  indexPaths: {
    kind: globs,
    default:
      "InRelease, Release, Release.gpg, Packages*, Sources*, Contents-*, Translation-*, repomd.xml*, APKINDEX.tar.gz, *.db, *.files, *.db.sig, *.files.sig",
    help: "Files that only current mirrors serve; a glob with no slash matches in any folder",
    perService: true,
  },
  trustTrace: {
    kind: toggle,
    default: "off",
    help: "Do not ask a current mirror for a file that the reference has",
    perService: true,
  },
} as const satisfies OptionGroup;
