export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const [OWN, PEER] = [0, 1];

const rounded = (number) => number.toLocaleString("en-US", { maximumSignificantDigits: 3 });

function cellsOf({ name, work, metric, peer, must, aim }, rounds) {
  const middle = (side, of) => median(rounds.map((pair) => of(pair[side])));
  const both = (of, unit) =>
    (peer ? [OWN, PEER] : [OWN])
      .map((side) => middle(side, of))
      .map((figure) => (Number.isNaN(figure) ? "-" : `${rounded(figure)} ${unit}`))
      .join(" / ");
  const figure = middle(OWN, metric.of);
  const ratios = peer && rounds.map((pair) => metric.of(pair[OWN]) / metric.of(pair[PEER]));
  const score = peer ? median(ratios) : figure;
  const reaches = (target) => (metric.lessIsBetter ? score <= target : score >= target);
  const judged = (target) =>
    target === undefined ? "" : `${target}${peer ? "×" : ` ${metric.unit}`}: ${reaches(target) ? "met" : "missed"}`;
  return [
    name,
    work,
    `${rounded(figure)} ${metric.unit}`,
    peer ? `${peer.name}: ${rounded(middle(PEER, metric.of))}` : "",
    peer ? `${score.toFixed(2)}× (${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)})` : "",
    judged(must),
    judged(aim),
    metric.lessIsBetter ? "" : both((sample) => sample.p99, "ms"),
    metric.lessIsBetter ? "" : both((sample) => sample.peakMemory / 1e6, "MB"),
  ];
}

/** A Markdown table of medians. `samples` holds each row's rounds, as pairs of its own sample and its peer's. */
export function report(rows, samples) {
  const head = [
    "Row",
    "Work",
    "Waypost",
    "Peer",
    "Ratio (range of rounds)",
    "Must reach",
    "Aim",
    "p99, own / peer",
    "Peak memory, own / peer",
  ];
  const lines = [head, head.map(() => "---"), ...rows.map((row) => cellsOf(row, samples.get(row)))];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
