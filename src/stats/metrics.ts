export type Labels = Record<string, string>;

export interface Sample {
  labels?: Labels;
  value: number;
  /** `_bucket`, `_sum` or `_count` in a histogram. */
  suffix?: string;
}

/** A reading of one metric family. Components keep plain numbers, and build these only when asked. */
export interface Metric {
  /** Without the `waypost_` prefix. */
  name: string;
  type: "counter" | "gauge" | "histogram";
  help: string;
  samples: Sample[];
}

function samplesOf(values: number | Sample[]): Sample[] {
  return typeof values === "number" ? [{ value: values }] : values;
}

export function counter(name: string, help: string, values: number | Sample[]): Metric {
  return { name, type: "counter", help, samples: samplesOf(values) };
}

export function gauge(name: string, help: string, values: number | Sample[]): Metric {
  return { name, type: "gauge", help, samples: samplesOf(values) };
}

/** One sample per key of `counts`, which becomes the value of `label`. */
export function labelled(label: string, counts: Record<string, number>, common: Labels = {}): Sample[] {
  return Object.entries(counts).map(([key, value]) => ({ labels: { ...common, [label]: key }, value }));
}

function formatLabels(labels: Labels = {}): string {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${value.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`,
  );
  return pairs.length > 0 ? `{${pairs.join(",")}}` : "";
}

export function prometheusText(metrics: Metric[]): string {
  const lines = metrics.flatMap(({ name, type, help, samples }) => [
    `# HELP waypost_${name} ${help}`,
    `# TYPE waypost_${name} ${type}`,
    ...samples.map(({ labels, value, suffix = "" }) => `waypost_${name}${suffix}${formatLabels(labels)} ${value}`),
  ]);
  return `${lines.join("\n")}\n`;
}
