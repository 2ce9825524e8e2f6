/** Each value as many times as it is common, so that any pick from the list is a weighted one. */
export function weighted(weights: Record<string, number>): string[] {
  return Object.entries(weights).flatMap(([value, times]) => Array<string>(times).fill(value));
}

/** The user agents of the demo's made-up listeners. */
export const APPS = weighted({
  "Podcasts/4025.1 CFNetwork/1568 Darwin/24.0.0": 34,
  "Podcasts/4025.1 CFNetwork/1568 Darwin/24.0.0 (arm64)": 4,
  "Spotify/9.0 Android/34": 15,
  "Spotify/9.0 iOS/18.1 (iPhone16,1)": 10,
  "Overcast/3.0 iOS": 10,
  "Overcast/3.0 iOS (iPad)": 3,
  "Pocket Casts/7.0 Android": 8,
  "AntennaPod/3.4": 6,
  "PodcastAddict/v5 Android": 4,
  "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:133.0) Gecko/20100101 Firefox/133.0": 3,
  "AlexaMediaPlayer/2.1": 2,
  "Sonos/82.2": 1,
});
