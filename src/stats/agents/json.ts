// JSON.parse says neither where nor why in a way that is the same on every runtime, so a fault is looked for again here.

const TOKEN =
  /[ \t\r\n]*(?:([{}[\],:])|("(?:[^"\\\n]|\\.)*")|(-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null)|([^ \t\r\n]))/gy;

const STRAY: [start: RegExp, cause: string][] = [
  [/[/#]/, "JSON has no comments; remove this one"],
  [/['‘’“”]/, 'text goes in plain double quotes, "like this"'],
  [/"/, "the text has no closing quote on its line"],
  [/`/, "remove the ``` lines that came with a copy from a page"],
  [/</, "this is a web page, not JSON; use the raw file"],
  [/\s/, "there is an unusual space, such as a no-break space; type a plain one"],
];

type Expected = "a value" | "a key in double quotes" | "a colon" | "a comma" | "the end of the file";

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}

function isValid(json: string): boolean {
  try {
    JSON.parse(json);
    return true;
  } catch {
    return false;
  }
}

function findFault(text: string): [offset: number, cause: string] {
  const closers: string[] = [];
  let expected: Expected = "a value";
  let previous = { token: "", offset: 0 };
  const afterValue = (): Expected => (closers.length > 0 ? "a comma" : "the end of the file");
  for (const { 0: spaced, 1: mark, 2: string, 3: literal, 4: stray, index } of text.matchAll(TOKEN)) {
    const token = mark ?? string ?? literal ?? stray ?? "";
    const offset = index + spaced.length - token.length;
    const isCloser = token === closers.at(-1);
    if (isCloser && previous.token === ",") return [previous.offset, `remove the comma before ${token}`];
    if (string && !isValid(string)) return [offset, "in JSON text, a backslash is written \\\\ and a tab \\t"];
    if (isCloser && (expected === "a comma" || /^[{[]$/.test(previous.token))) {
      closers.pop();
      expected = afterValue();
    } else if (expected === "a value" && (token === "{" || token === "[")) {
      closers.push(token === "{" ? "}" : "]");
      expected = token === "{" ? "a key in double quotes" : "a value";
    } else if (expected === "a value" && (string || literal)) expected = afterValue();
    else if (expected === "a key in double quotes" && string) expected = "a colon";
    else if (expected === "a colon" && token === ":") expected = "a value";
    else if (expected === "a comma" && token === ",")
      expected = closers.at(-1) === "}" ? "a key in double quotes" : "a value";
    else {
      const known = stray && STRAY.find(([start]) => start.test(stray))?.[1];
      if (known) return [offset, known];
      return expected === "a comma"
        ? [previous.offset, `expected a comma or ${closers.at(-1)} after this`]
        : [offset, `expected ${expected}`];
    }
    previous = { token, offset };
  }
  return [previous.offset, closers.length > 0 ? `the file ends before its closing ${closers.at(-1)}` : "it is empty"];
}

/** Throws an error that gives the line and the cause. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    const [offset, cause] = findFault(text);
    throw new Error(`line ${lineAt(text, offset)}: ${cause}`);
  }
}
