import * as z from "zod/mini";
import type { Page } from "../queue/log.ts";
import { type AdminContext, ApiError } from "./envelope.ts";

const USUAL_PAGE = 100;
const LARGEST_PAGE = 1000;

/** Whatever the Content-Type says: people send it with `curl -d`. */
export async function jsonBody(c: AdminContext): Promise<unknown> {
  const text = await c.req.text();
  try {
    return JSON.parse(text);
  } catch {
    throw new ApiError(400, text.trim() === "" ? "the body is empty; send JSON" : "the body is not valid JSON");
  }
}

const wholeNumber = z.pipe(z.string().check(z.regex(/^\d{1,16}$/)), z.transform(Number));

export function pageOf(c: AdminContext): Page {
  const after = wholeNumber.safeParse(c.req.query("after") || "0").data;
  const limit = wholeNumber.safeParse(c.req.query("limit") || String(USUAL_PAGE)).data;
  if (after === undefined) throw new ApiError(400, "after: expected the value of next from the page before");
  if (!limit || limit > LARGEST_PAGE) throw new ApiError(400, `limit: expected a number from 1 to ${LARGEST_PAGE}`);
  return { after, limit };
}

/** Fetches one item more than the page holds, to know whether there is a next. */
export async function paged<Item extends { seq: number }>(
  { after, limit }: Page,
  fetchItems: (page: Page) => Promise<Item[]>,
): Promise<{ items: Item[]; next: number | null }> {
  const items = await fetchItems({ after, limit: limit + 1 });
  return { items: items.slice(0, limit), next: items.length > limit ? (items[limit - 1]?.seq ?? null) : null };
}
