import { Buffer } from "node:buffer";
import { listOf } from "./kinds.ts";

const FRAMING = /^(?:content-length|transfer-encoding|upgrade)$/i;

function parseHeader(text: string): [name: string, value: string] | undefined {
  if (text.toLowerCase() === "server") return ["Server", "Waypost"];
  const [, name, value] = /^([\w!#$%&'*+.^`~-]+)\s*:(\P{Cc}*)$/u.exec(text) ?? [];
  if (name === undefined || value === undefined || FRAMING.test(name)) return undefined;
  // On the wire a header is bytes.
  return [name, Buffer.from(value.trim()).toString("latin1")];
}

export const headerList = listOf(
  "HEADERS",
  "Name: value items separated by |, other than Content-Length, Transfer-Encoding and Upgrade",
  /[|\n]/,
  parseHeader,
);
