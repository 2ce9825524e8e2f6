import { Buffer } from "node:buffer";
import { crc32, deflateSync } from "node:zlib";

/** The smallest artwork that podcast directories take. */
const SIDE = 1400;
const BLUE_AND_WHITE = [0x25, 0x63, 0xd9, 0xff, 0xff, 0xff];

function chunk(type: string, data: Uint8Array): Buffer {
  const bytes = Buffer.alloc(data.length + 12);
  bytes.writeUInt32BE(data.length);
  bytes.write(type, 4);
  bytes.set(data, 8);
  bytes.writeUInt32BE(crc32(bytes.subarray(4, -4)), bytes.length - 4);
  return bytes;
}

/** The show's artwork as a PNG: a white signpost on blue. */
export function cover(): Uint8Array<ArrayBuffer> {
  const header = Buffer.from([0, 0, 0, 0, 0, 0, 0, 0, 8, 3, 0, 0, 0]); // a byte a pixel, from a palette
  header.writeUInt32BE(SIDE, 0);
  header.writeUInt32BE(SIDE, 4);
  // Each row starts with a byte for its filter, which is none.
  const rows = Buffer.alloc((SIDE + 1) * SIDE);
  for (let y = 250; y < 1150; y++) {
    const paint = (from: number, to: number): unknown => rows.fill(1, y * (SIDE + 1) + from, y * (SIDE + 1) + to);
    paint(660, 740);
    if (Math.abs(y - 480) < 120) paint(380, 1120 - Math.abs(y - 480));
  }
  return Buffer.concat([
    Buffer.from("\x89PNG\r\n\x1a\n", "latin1"),
    chunk("IHDR", header),
    chunk("PLTE", Buffer.from(BLUE_AND_WHITE)),
    chunk("IDAT", deflateSync(rows)),
    chunk("IEND", Buffer.alloc(0)),
  ]);
}
