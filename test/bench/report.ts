export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const rounded = (number) => number.toLocaleString("en-US", { maximumSignificantDigits: 3 });

function cellsOf({ name, work, metric, subject, peer, must, aim }, samples) {
  const middle = (contender, of) => median(samples.get(contender).map(of));
  const both = (of, unit) =>
    [subject, peer]
      .filter(Boolean)
      .map((contender) => middle(contender, of))
      .map((figure) => (Number.isNaN(figure) ? "-" : `${rounded(figure)} ${unit}`))
      .join(" / ");
  const figure = middle(subject, metric.of);
  const score = peer ? figure / middle(peer, metric.of) : figure;
  const spread = () => {
    const ratios = samples.get(subject).map((sample, round) => metric.of(sample) / metric.of(samples.get(peer)[round]));
    return `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
  };
  const reaches = (target) => (metric.lessIsBetter ? score <= target : score >= target);
  const judged = (target) =>
    target === undefined ? "" : `${target}${peer ? "×" : ` ${metric.unit}`}: ${reaches(target) ? "met" : "missed"}`;
  return [
    name,
    work,
    `${rounded(figure)} ${metric.unit}`,
    peer ? `${peer.name}: ${rounded(middle(peer, metric.of))}` : "",
    peer ? `${score.toFixed(2)}× (${spread()})` : "",
    judged(must),
    judged(aim),
    metric.lessIsBetter ? "" : both((sample) => sample.p99, "ms"),
    metric.lessIsBetter ? "" : both((sample) => sample.peakMemory / 1e6, "MB"),
  ];
}

/** A Markdown table of medians. `samples` holds each contender's samples, one a round. */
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
  const lines = [head, head.map(() => "---"), ...rows.map((row) => cellsOf(row, samples))];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
