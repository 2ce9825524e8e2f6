/** Names and values in turn, in the order and letter case of the wire. Each character is one byte. */
export type RawHeaders = string[];

const MOST_REMEMBERED_NAMES = 500;
const LONGEST_REMEMBERED_NAME = 64;
const lowerCaseNames = new Map<string, string>();

/** The same few names come again and again, and looking one up is cheaper than making a new string of it. */
export function lowerCaseName(name: string): string {
  let lower = lowerCaseNames.get(name);
  if (lower !== undefined) return lower;
  lower = name.toLowerCase();
  if (lowerCaseNames.size >= MOST_REMEMBERED_NAMES) lowerCaseNames.clear();
  if (name.length <= LONGEST_REMEMBERED_NAME) lowerCaseNames.set(name, lower);
  return lower;
}

/** The first value of the header `name`, which is given in lower case. */
export function headerValue(headers: RawHeaders, name: string): string | undefined {
  for (let index = 0; index < headers.length; index += 2) {
    const candidate = headers[index] as string;
    if (candidate.length === name.length && lowerCaseName(candidate) === name) return headers[index + 1];
  }
  return undefined;
}

/** Every value of the header `name`, which is given in lower case. */
export function headerValues(headers: RawHeaders, name: string): string[] {
  return headers.filter((_, index) => index % 2 === 1 && lowerCaseName(headers[index - 1] as string) === name);
}

export function headerPairs(headers: RawHeaders): [name: string, value: string][] {
  const pairs: [string, string][] = [];
  for (let index = 0; index < headers.length; index += 2) {
    pairs.push([headers[index] as string, headers[index + 1] as string]);
  }
  return pairs;
}

/** A header's bytes, read as the UTF-8 that they nearly always are. */
export function headerText(value: string): string {
  return /[\x80-\xff]/.test(value) ? Buffer.from(value, "latin1").toString() : value;
}
