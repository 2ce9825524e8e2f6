/** An equal string with memory of its own. A slice of a longer string keeps all of that alive. */
export function copyOf(text: string): string {
  return JSON.parse(JSON.stringify(text));
}
