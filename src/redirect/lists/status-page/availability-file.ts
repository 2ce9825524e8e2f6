import { join } from "node:path";
import * as z from "zod/mini";
import { readStored, writeStored } from "../../../base/files.ts";
import type { Slot } from "./week.ts";

const FORMAT = 1;
const amount = z.int().check(z.nonnegative());
const STORED = z.object({
  version: z.literal(FORMAT),
  mirrors: z.record(z.string(), z.array(z.tuple([amount, amount, amount]))),
});

/** Each mirror's slots, in the `--data` folder. */
export class AvailabilityFile {
  readonly path: string;

  constructor(folder: string) {
    this.path = join(folder, "availability.json");
  }

  /** It throws an OperatorError for a newer format, and another error for damage. */
  async read(): Promise<Map<string, Slot[]>> {
    const document = await readStored(this.path, FORMAT);
    if (document === undefined) return new Map();
    const { data } = STORED.safeParse(document);
    if (!data) throw new Error("it is damaged");
    return new Map(Object.entries(data.mirrors));
  }

  write(mirrors: ReadonlyMap<string, Slot[]>): Promise<void> {
    return writeStored(this.path, JSON.stringify({ version: FORMAT, mirrors: Object.fromEntries(mirrors) }));
  }
}
