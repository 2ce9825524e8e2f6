import type { AgentEntry, AgentLists } from "./lists.ts";

// Enough for most of a podcast's audience. The names are spelled as OPAWG spells them, so that an app keeps its row
// in the counts when an operator turns to --agents.

/** Servers that read feeds, and fetch episodes to index or to copy them. Some use the name of their app. */
export const FEED_POLLER =
  /^iTMS|^itms|^Spotify\/1\.0$|^Amazon Music Podcast|^PocketCasts\/1\.0 \(|^Podbean\/FeedUpdate|^(?:Podcastindex|Feedly|Tiny Tiny RSS)|[Ff]eed[ _-]?(?:[Pp]arser|[Ff]etcher|[Vv]alidator|[Ss]canner)|Podcast Sync|PodcastSync/;

const SCRIPTS =
  /^(?:curl|Wget|aria2|axios|node-fetch|undici|okhttp|Java|Go-http-client|libwww-perl|GuzzleHttp|Apache-HttpClient|WordPress|Lavf)\b|^[Pp]ython/;

/** Apple's app sends its name in the listener's language, plain or percent-encoded. */
const APPLE_NAMES = [
  ..."Podcast Podcasts Podcasty Podcasti Podcaster Podcastit Podcastok Podcasturi Podcast’ler Podkaster Balados".split(
    " ",
  ),
  ..."Подкасты Подкасти ポッドキャスト 播客 팟캐스트 पॉडकास्ट พ็อดคาสท์ البودكاست פודקאסטים".split(" "),
];

function entries(patterns: Record<string, RegExp>): AgentEntry[] {
  return Object.entries(patterns).map(([name, { source }]) => ({ name, pattern: source }));
}

export const BUILT_IN_LISTS: AgentLists = {
  bots: entries({ "Feed pollers": FEED_POLLER, Scripts: SCRIPTS }),
  apps: entries({
    "Apple Podcasts": new RegExp(
      `^(?:${[...APPLE_NAMES, ...APPLE_NAMES.map(encodeURI)].join("|")})/.*(?:CFNetwork|\\d$)`,
    ),
    "Apple HomePod": /^AirPodcasts\//,
    Spotify: /^[Ss]potify[/_-]/,
    Overcast: /^Overcast\b/,
    "Pocket Casts": /Pocket(?: |%20)?Casts/,
    "Podcast Addict": /^Podcast ?Addict/,
    CastBox: /^Cast[Bb]ox|^fm\.castbox/,
    AntennaPod: /^(?:de\.danoeh\.antennapod|AntennaPod)/,
    "Amazon Music": /^Amazon ?Music/,
    "Alexa-enabled device": /^Alexa(?:MediaPlayer|Service| Mobile)|^Echo\/|^Amazon;Echo/,
    Audible: /^Audible|^com\.audible\./,
    "YouTube Music": /youtube\.music|youtubemusic|^YouTube ?Music/,
    iHeartRadio: /^iHeart/,
    Pandora: /\bPandora\b/,
    Deezer: /^Deezer/,
    TuneIn: /\bTuneIn\b/,
    Podbean: /^Pod[Bb]ean/,
    "Player FM": /^Player(?: |%20)?FM/,
    Castro: /^Castro\b/,
    Downcast: /^Downcast\//,
    iCatcher: /^iCatcher/,
    "Podcast Republic": /Podcast ?Republic/,
    "Podcast Guru": /^Podcast ?Guru/,
    "Podkicker Pro": /^Podkicker/,
    Podverse: /^[Pp]odverse/,
    Podimo: /^Podimo/,
    Fountain: /^[Ff]ountain/,
    Goodpods: /^[Gg]ood[Pp]ods/,
    Snipd: /^Snipd/,
    iVoox: /^i[Vv]oox/,
    Castamatic: /^Castamatic/,
    BeyondPod: /BeyondPod/,
    gPodder: /^gPodder\//,
    audiobookshelf: /^[Aa]udiobookshelf/,
    iTunes: /^iTunes\//,
    Sonos: /\bSonos\b/,
    Kodi: /^Kodi\//,
    "VLC media player": /^VLC|LibVLC/,
    MediaMonkey: /^MediaMonkey/,
    Facebook: /FBAN\/|FB_IAB\//,
    Instagram: /\bInstagram\b/,
  }),
  // The players that iOS and Android give to any app, which then goes unnamed.
  libraries: entries({
    AppleCoreMedia: /^AppleCoreMedia/,
    AndroidDownloadManager: /^AndroidDownloadManager/,
    Dalvik: /^Dalvik\b/,
    stagefright: /stagefright\//,
    "Jetpack Media3 (Android)": /AndroidXMedia3/,
    "ExoPlayer (Android)": /ExoPlayer/,
  }),
  // Each of these also names those below it.
  browsers: entries({
    Edge: /\bEdg(?:e|A|iOS)?\//,
    Opera: /\bOPR\/|^Opera\//,
    Firefox: /\b(?:Firefox|FxiOS)\//,
    Chrome: /\b(?:Chrome|CriOS)\//,
    Safari: /\bSafari\//,
  }),
  devices: entries({
    "Apple HomePod": /HomePod|^AirPodcasts\//,
    "Apple Watch": /watchOS|Apple Watch|Watch OS|^Watch\//,
    "Apple TV": /Apple ?TV|tvOS/,
    "Apple iPad": /iPad/,
    "Apple Computer": /Macintosh|macOS|OSX|Darwin\/[\d.]+ \((?:x86_64|arm64)\)/,
    "Apple iPhone": /iPhone|\biOS\b|CFNetwork/,
    "Amazon Smart Speaker": /^Alexa|^Echo\/|^Amazon;Echo/,
    "Other Smart Speaker": /Sonos|^Bose/,
    "Other Smart TV": /Smart-?TV|Roku|CrKey|Tizen|Web0S/,
    "Google Chromebook": /\bCrOS\b/,
    "Android Tablet": /Android.*(?:Tablet|\bSM-[TX]\d)/,
    "Android Phone": /[Aa]ndroid|ExoPlayer|^AntennaPod\//,
    "Windows Computer": /Windows|Win(?:32|64)/,
    "Other Computer": /Linux|X11|^VLC/,
  }),
  referrers: [],
};
