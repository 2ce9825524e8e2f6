// The format of systemd's EnvironmentFile=, in which neither $ nor % is expanded.

export type Variables = Record<string, string>;

const ASSIGNMENT = /^[ \t]*(\w+)[ \t]*=[ \t]*((?:"(?:[^"\\]|\\[\s\S])*"|'[^']*')*)((?:[^\n\\]|\\[\s\S])*)/gm;

export function formatVariables(comment: string, variables: Variables): string {
  const lines = Object.entries(variables).map(([name, value]) => `${name}="${value.replace(/["\\$`]/g, "\\$&")}"\n`);
  return `# ${comment}\n${lines.join("")}`;
}

function unescaped(text: string, escapes: RegExp): string {
  return text.replace(escapes, (_, character: string) => (character === "\n" ? "" : character));
}

export function parseVariables(text: string): Variables {
  const variables: Variables = {};
  for (const [, name = "", quoted = "", bare = ""] of text.matchAll(ASSIGNMENT)) {
    const start = quoted.replace(
      /"((?:[^"\\]|\\[\s\S])*)"|'([^']*)'/g,
      (_, double: string | undefined, single: string) =>
        double === undefined ? single : unescaped(double, /\\(["\\$`\n])/g),
    );
    variables[name] = start + unescaped(bare.trim(), /\\([\s\S])/g);
  }
  return variables;
}

/** Waypost strips one pair of quotes from a variable, so a value whose own quotes must survive gets a second pair. */
export function asVariable(text: string): string {
  const trimmed = text.trim();
  return /^(["']).*\1$/s.test(trimmed) ? `"${trimmed}"` : trimmed;
}
