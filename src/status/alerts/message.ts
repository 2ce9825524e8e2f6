import { hostname } from "node:os";
import { printable } from "../../base/log.ts";
import { counted, roughly } from "../wording.ts";
import type { Notice } from "./incidents.ts";

/** Discord refuses a message of more than 2,000 characters. This leaves room for the first and last lines. */
const MOST_LISTED_CHARACTERS = 1750;
const LONGEST_LINE = 400;
const LONGEST_FIELD = 500;
const MOST_PROBLEMS = 100;
const LOOKALIKES: Record<string, string> = { "`": "'", "<": "‹", ">": "›" };
/** An @ inside an email address is left alone, so that a contact can be copied. */
const MENTION = /(?<![\p{L}\p{N}])@|@(?=(?:everyone|here|channel|all)\b(?![.-]\w))/giu;

function cut(text: string, length: number): string {
  return (text.length > length ? `${text.slice(0, length - 1)}…` : text).toWellFormed();
}

/** For a code block, which stops Markdown but not Slack's `<…>`. A zero-width space keeps an @ from calling anyone. */
function inert(line: string): string {
  const plain = printable(line).replace(/[`<>]/g, (sign) => LOOKALIKES[sign] ?? "");
  return cut(plain.replace(MENTION, "@\u200b"), LONGEST_LINE);
}

function linesOf({ state, level, title, detail, contact, since, ended = since, drained }: Notice): string[] {
  if (state === "resolved") {
    return [
      `over  ${title} (${drained ? "drained after" : "it lasted"} ${roughly(Math.max(0, ended - since) / 1000)})`,
    ];
  }
  const notes = [detail, contact && `Contact: ${contact}`].filter(Boolean).map((note) => `      ${note}`);
  return [`${(state === "test" ? state : level).padEnd(4)}  ${title}`, ...notes];
}

/** The machine's name, which tells instances apart. Deno may withhold it. */
export function instanceName(): string {
  try {
    return cut(hostname().replace(/[^\w.-]/g, ""), 64) || "unknown";
  } catch {
    return "unknown";
  }
}

function headline(notices: readonly Notice[], host: string): string {
  const count = (wanted: Notice["state"]): number => notices.filter(({ state }) => state === wanted).length;
  const parts = [
    count("test") > 0 && "a test",
    count("firing") > 0 && counted(count("firing"), "problem"),
    count("resolved") > 0 && `${counted(count("resolved"), "problem is", "problems are")} over`,
  ];
  return `Waypost on \`${host}\`: ${parts.filter(Boolean).join("; ")}`;
}

function chatText(notices: readonly Notice[], host: string): string {
  const listed: string[] = [];
  let room = MOST_LISTED_CHARACTERS;
  for (const notice of notices) {
    const entry = linesOf(notice).map(inert).join("\n");
    room -= entry.length + 1;
    if (room < 0) break;
    listed.push(entry);
  }
  const rest = notices.length > listed.length ? [`…and ${notices.length - listed.length} more.`] : [];
  return [headline(notices, host), "```", ...listed, "```", ...rest].join("\n");
}

function fieldsOf({ state, key, level, title, detail, contact, since, ended, drained }: Notice): object {
  return {
    state,
    key,
    level,
    title: cut(title, LONGEST_FIELD),
    detail: cut(detail, LONGEST_FIELD),
    contact: contact && cut(contact, LONGEST_FIELD),
    since: new Date(since).toISOString(),
    ended: ended === undefined ? undefined : new Date(ended).toISOString(),
    drained,
  };
}

/** Starts before ends and the worst first, but one problem's own notices stay in the order in which they came. */
function inOrder(notices: readonly Notice[]): Notice[] {
  const rankOf = ({ state, level }: Notice): number => (state === "resolved" ? 2 : 0) + (level === "bad" ? 0 : 1);
  const ranks = new Map(notices.map((notice) => [notice.key, rankOf(notice)]));
  return notices.toSorted((a, b) => (ranks.get(a.key) ?? 0) - (ranks.get(b.key) ?? 0));
}

/** The JSON of one POST. Slack and Mattermost read `text`, Discord `content`, and a program the rest. */
export function alertBody(notices: readonly Notice[], host: string): string {
  const ordered = inOrder(notices);
  const text = chatText(ordered, host);
  const problems = ordered.slice(0, MOST_PROBLEMS).map(fieldsOf);
  const chat = { text, content: text, allowed_mentions: { parse: [] } };
  return JSON.stringify({ ...chat, host, ...problems[0], total: ordered.length, problems });
}
