import { afterEach, describe, expect, test } from "bun:test";
import fc from "fast-check";
import { loadConfig } from "../../src/config/load.ts";
import { Pools } from "../../src/pool/pools.ts";
import { FeedCopy } from "../../src/redirect/podcast/feed/copy.ts";
import { parseDate } from "../../src/redirect/podcast/feed/date.ts";
import { encodingOf } from "../../src/redirect/podcast/feed/encoding.ts";
import { MOST_ITEMS, parseFeed } from "../../src/redirect/podcast/feed/parse.ts";
import { decoded } from "../../src/redirect/podcast/feed/slices.ts";
import { matchEnclosure } from "../../src/redirect/podcast/match.ts";
import { dueAt } from "../../src/redirect/podcast/schedule.ts";
import { buildShow } from "../../src/redirect/podcast/show.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { item, PUBLIC, rss } from "../support/feeds.ts";

afterEach(cleanUp);

const URL_OF_FEED = "https://example.org/show/feed.xml";
const parse = async (...pieces) => (await parseFeed(pieces, URL_OF_FEED)).items;
const titled = (title) => `<rss><channel><item><title>${title}</title><enclosure url="a.mp3"/></item></channel></rss>`;

describe("parsing", () => {
  const SAMPLE = `\n<?xml version="1.0"?><!-- <item> --><rss xmlns:p="https://podcastindex.org/namespace/1.0"><channel>
    <title>Show</title><image><title>Logo</title></image>
    <item><itunes:title>Short</itunes:title><title> Q&amp;A <![CDATA[<1>]]>\n caf&eacute; & &#x1F399;</title>
      <description>a<br>b</description><guid isPermaLink="false"> g1 </guid><pubDate>Tue, 20 Jan 2026 09:00:00 +0100</pubDate>
      <enclosure url="https://x.example/cover.jpg" type="image/jpeg"/>
      <enclosure url=" https://me:pw@x.example/é 1.mp3?a=1&b=2&amp;copy=3#t " length="12" type="Audio/MPEG; x=1"/>
      <p:alternateEnclosure type="audio/opus" length="7"><p:source uri="1.opus"/><p:source uri="ipfs://abc"/></p:alternateEnclosure>
    </item>
    <item><title>A post</title></item>
    <item><media:group><media:content url="/2.mp4" fileSize="0"/></media:group></item>
    </channel></rss><!-- cached --><script>junk</script>`;

  test("RSS, as people write it", async () => {
    expect(await parse(SAMPLE)).toEqual([
      {
        guid: "g1",
        title: "Q&A <1> café & 🎙",
        published: Date.parse("2026-01-20T08:00:00Z"),
        enclosures: [
          { url: "https://x.example/%C3%A9%201.mp3?a=1&b=2&copy=3", length: 12, type: "audio/mpeg" },
          { url: "https://example.org/show/1.opus", length: 7, type: "audio/opus" },
        ],
      },
      { title: "", enclosures: [{ url: "https://example.org/2.mp4" }] },
    ]);
  });

  test("it reads the same wherever the pieces divide, and no truncated feed passes", async () => {
    const whole = await parse(SAMPLE);
    for (let cut = 1; cut < SAMPLE.indexOf("</rss>") + 6; cut++) {
      expect(await parse(SAMPLE.slice(0, cut), SAMPLE.slice(cut))).toEqual(whole);
      expect(await parse(SAMPLE.slice(0, cut)).catch(() => "refused")).toBe("refused");
    }
  });

  test.each(["", "a:"])("Atom with the prefix %j", async (prefix) => {
    const atom = `<feed xml:base="https://x.example/a/"><entry xml:base="b/"><source><id>other</id></source><id>e1</id>
      <title type="html">A &amp;amp; B</title><updated>2026-02-01T00:00:00Z</updated><published>2026-01-01T00:00:00Z</published>
      <link href="page"/><link rel="enclosure" href="1.ogg" length="9"/></entry></feed>`;
    expect(await parse(atom.replace(/<\/?/g, `$&${prefix}`))).toEqual([
      {
        guid: "e1",
        title: "A & B",
        published: Date.UTC(2026, 0, 1),
        enclosures: [{ url: "https://x.example/a/b/1.ogg", length: 9 }],
      },
    ]);
  });

  test("entities neither expand nor load", async () => {
    const dtd = '<!DOCTYPE rss [<!ENTITY a "ha"><!ENTITY b "&a;&a;"><!ENTITY c SYSTEM "feed.test.ts">]>';
    expect(await parse(dtd + titled("&b; &c;"))).toMatchObject([{ title: "&b; &c;" }]);
  });

  test("it keeps the newest items of an endless feed, and lets other work run meanwhile", async () => {
    const items = Array.from({ length: MOST_ITEMS + 2 }, (_, index) => item(`${index}.mp3`, (30_000 - index) / 10));
    let hasRun = false;
    setImmediate(() => {
      hasRun = true;
    });
    const kept = await parse("<rss>", ...items, "</rss>");
    expect([kept.length, kept.at(-1).guid, hasRun]).toEqual([MOST_ITEMS, "2.mp3", true]);
    await expect(parse(`<rss>${"<a>".repeat(1001)}`)).rejects.toThrow("nested");
  });

  const bytes = (title, declared) =>
    Buffer.from((declared ? `<?xml version="1.0" encoding="${declared}"?>` : "") + titled(title), "latin1");
  test.each([
    ["UTF-16 with a mark", Buffer.from(`\ufeff${titled("Café")}`, "utf16le"), "text/xml; charset=utf-8", "Café"],
    ["UTF-16 without", Buffer.from(titled("Café"), "utf16le").swap16(), "", "Café"],
    ["the declaration", bytes("\xcf\xf0\xe8", "windows-1251"), "text/xml; charset=ISO-8859-1", "При"],
    ["the charset", bytes("\x93\xfa\x96\x7b", "UTF-8"), 'text/xml; charset="Shift_JIS"', "日本"],
    ["Latin-1 as Windows writes it", bytes("\x93Caf\xe9\x94", "ISO-8859-1"), "", "“Café”"],
    ["UTF-8 under another label", bytes("Caf\xc3\xa9", "ISO-8859-1"), "text/xml; charset=latin1", "Café"],
    ["UTF-8 with a stray byte", bytes("\xc3\xa9t\xc3\xa9 \x92", "UTF-8"), "", "été \ufffd"],
    ["Latin-1 with no label", bytes("Caf\xe9"), "", "Café"],
  ])("encoding: %s", async (_name, body, type, title) => {
    expect(await parse(...decoded(body, (await encodingOf(body, type)).encoding))).toMatchObject([{ title }]);
  });

  test.each([
    ["Tue, 20 Jan 2026 03:00:00 EST", "2026-01-20T08:00:00Z"],
    ["Tues, 5 January 26 9:30 CET", "2026-01-05T08:30:00Z"],
    ["20 Jan 2026 13:30:00 GMT+05:30", "2026-01-20T08:00:00Z"],
    ["January 20th, 2026 8:00 PM", "2026-01-20T20:00:00Z"],
    ["2026-01-20T00:00:00.250-08:00", "2026-01-20T08:00:00Z"],
    ["2026-01-20", "2026-01-20T00:00:00Z"],
    ["Thu, 01 Jan 1970 00:00:00 +0000", undefined],
    ["31 Feb 2026", undefined],
    ["01/02/2026", undefined],
    ["Episode 12", undefined],
  ])("the date %s", (text, expected) => expect(parseDate(text)).toBe(expected && Date.parse(expected)));

  test("any date in either standard form is read back", () => {
    const property = fc.property(fc.integer({ min: 1e8, max: 4e9 }), (seconds) => {
      const date = new Date(seconds * 1000);
      expect([date.toUTCString(), date.toISOString()].map(parseDate)).toEqual([+date, +date]);
    });
    fc.assert(property, { seed: 1 });
  });
});

test("a kept copy gives back every item, however many writes it took", async () => {
  const copy = new FeedCopy(folder(), URL_OF_FEED);
  for (const length of [0, 500, 1001]) {
    const items = await parse(rss(...Array.from({ length }, (_, index) => item(`é${index}.mp3`))));
    await copy.write(items);
    expect(await copy.read()).toEqual(items);
  }
});

describe("matching", async () => {
  const environment = { WAYPOST_NODES: "https://a.example/media", WAYPOST_FEED: URL_OF_FEED };
  const [service] = (await loadConfig({ flags: new Map(), environment })).config.services;
  const poolsOf = (...names) => {
    const pools = new Pools();
    pools.apply(names.map((name) => ({ ...service, name })));
    return pools;
  };
  const match = (url, ...names) => {
    const pools = poolsOf(...names);
    return matchEnclosure(url, pools.all[0], pools);
  };
  const PREFIXES = [
    (url) => url,
    (url) => `https://op3.dev/e/${url.slice(8)}`,
    (url) => `https://op3.dev/e,pg=1f/${url}`,
    (url) => `https://dts.podtrac.com/redirect.mp3/chrt.fm/track/AB12/pdst.fm/e/${url.slice(8)}`,
    (url) => `https://media.blubrry.com/pod/${url.slice(8)}`,
    (url) => `https://new.example/t/v1.2/${url.slice(8)}`,
    (url) => `https://new.example/play/7/${encodeURIComponent(url)}`,
    (url) => `https://new.example/go?id=1&url=${encodeURIComponent(url)}`,
  ];

  test.each([
    ["pod", "/pod/s1/a%20b.mp3?from=rss"],
    ["pod", "/Pod?url=/s1/a+b.mp3&t=1"],
    ["pod", "/api/v1/jump/pod?url=%2Fs1%2Fa%20b.mp3"],
    ["pod", "/downloads/pod/s1/a%20b.mp3"],
    ["default", "/s1/a%20b.mp3?from=rss"],
    ["default", "/default/s1/a%20b.mp3"],
  ])("on %s, %s is found behind every prefix", (name, path) => {
    for (const url of PREFIXES.map((wrap) => wrap(PUBLIC + path))) {
      const { download, host, isDirect } = match(url, name) ?? {};
      expect([url, download?.fileId, host, isDirect]).toEqual([url, "/s1/a%20b.mp3", "dl.example.org", false]);
    }
  });

  test.each(["season.one/a.mp3", "v1.2/a.mp3", "sites/example.org/a.mp3", "My.Show.FM/a.mp3"])(
    "the folder in %s is no host",
    (file) => expect(match(`https://op3.dev/e/dl.example.org/${file}`, "default").download.file).toBe(file),
  );

  test("naming the service settles a folder that does look like a host", () => {
    expect(match(`${PUBLIC}/default/example.com/a.mp3`, "default").download.file).toBe("example.com/a.mp3");
  });

  test("a mirror's own URL is direct, and other URLs are not this service's", () => {
    const direct = match("https://op3.dev/e/a.example/media/a.mp3?sig=1", "pod");
    expect([direct.download.target, direct.isDirect]).toEqual(["/a.mp3", true]);
    for (const path of ["/a.mp3", "/other/pod/a.mp3", "/pod", "/pod?url=/../a.mp3"]) {
      expect(match(PUBLIC + path, "pod", "other")).toBeUndefined();
    }
    expect(match(`${PUBLIC}/other/a.mp3`, "default", "other")).toBeUndefined();
  });

  test("one GUID in two feeds is one episode, and a feed's token stays out of GUIDs", async () => {
    const pools = poolsOf("default");
    const feed = async (file) => ({
      url: `${URL_OF_FEED}?token=abc`,
      items: await parse(rss(item(file, 1, { guid: "/?p=1&amp;token=abc" }))),
    });
    const { episodes } = await buildShow(pools.all[0], pools, [await feed("a.mp3"), await feed("a.opus")]);
    expect(episodes).toMatchObject([{ guid: "/?p=1&***", files: ["a.mp3", "a.opus"] }]);
  });
});

describe("renewals", () => {
  const found = { verdict: { finding: "has" }, at: 0, misses: 0, isUnsettled: false };
  const waits = (count, checkStale, checkTtl = 30_000) =>
    Array.from({ length: count }, (_, rank) => dueAt(found, rank, false, { checkTtl, missTtl: 5000, checkStale }));
  const perSecond = (all) => all.reduce((sum, wait) => sum + 1000 / wait, 0);

  test("500 episodes stay fresh within an hour, and without --check-stale only the newest three do", () => {
    expect(Math.max(...waits(500, 3_600_000))).toBeLessThan(3_600_000);
    expect(waits(500, 0).filter((wait) => wait < 30_000)).toHaveLength(3);
    expect(perSecond(waits(500, 0))).toBeLessThan(0.2);
  });

  test("no setting makes them a flood", () => {
    const lifetime = fc.nat(7_200_000);
    const property = fc.property(lifetime, lifetime, (stale, ttl) => perSecond(waits(5000, stale, ttl)) < 6.5);
    fc.assert(property, { seed: 1, numRuns: 50 });
  });
});
