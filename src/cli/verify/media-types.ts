/** Extensions, and the types that players take for them. The first type is the usual one. */
const FORMATS: [extensions: string, types: string][] = [
  ["mp3", "audio/mpeg audio/mp3 audio/mpeg3 audio/x-mpeg audio/x-mp3"],
  ["m4a m4b", "audio/mp4 audio/x-m4a audio/m4a audio/x-m4b audio/mp4a-latm"],
  ["mp4 m4v", "video/mp4 video/x-m4v audio/mp4"],
  ["aac", "audio/aac audio/x-aac audio/aacp"],
  ["ogg oga opus", "audio/ogg audio/opus audio/vorbis application/ogg"],
  ["flac", "audio/flac audio/x-flac"],
  ["wav", "audio/wav audio/x-wav audio/wave audio/vnd.wave"],
  ["mov", "video/quicktime"],
  ["webm weba", "video/webm audio/webm"],
  ["m3u8", "application/vnd.apple.mpegurl application/x-mpegurl audio/mpegurl audio/x-mpegurl"],
];

const TABLE = FORMATS.map(([extensions, types]) => ({ extensions: extensions.split(" "), types: types.split(" ") }));

/** The types that a file may be served with, by the feed's word or else its name. Empty when any will do. */
export function acceptedTypes(file: string, inFeed: string | undefined): string[] {
  if (inFeed === undefined || inFeed.endsWith("/octet-stream")) {
    const extension = /\.(\w+)$/.exec(file)?.[1]?.toLowerCase() ?? "";
    return TABLE.find(({ extensions }) => extensions.includes(extension))?.types ?? [];
  }
  return [inFeed, ...TABLE.flatMap(({ types }) => (types.includes(inFeed) ? types : []))];
}
