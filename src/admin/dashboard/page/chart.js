import { el } from "./dom.js";
import { compact } from "./format.js";
import uPlot from "./uplot.js";

const HEIGHT = 170;

/** @param {string} name a variable of base.css */
function token(name) {
  return getComputedStyle(document.body).getPropertyValue(name);
}

/**
 * A chart that follows its box's width and the colour scheme.
 * @param {object} plan
 * @param {string} plan.description
 * @param {{ label: string, colour: string }[]} plan.series
 * @param {(x: number) => string} plan.formatX
 * @param {(y: number) => string} plan.formatY
 * @param {number[]} plan.stepsX the distances that may lie between two labels
 * @param {(first: number, last: number) => [number, number]} plan.rangeX
 * @param {boolean} [plan.asBars] for whole numbers
 */
export function chart({ description, series, formatX, formatY, stepsX, rangeX, asBars = false }) {
  const element = el("div", { class: "chart", role: "img", "aria-label": description });
  const axis = { stroke: () => token("--muted"), font: `12px ${token("--sans")}`, ticks: { show: false } };
  const wholeSteps = Array.from({ length: 12 }, (_, power) => [1, 2, 5].map((step) => step * 10 ** power)).flat();
  /** @type {(format: (value: number) => string) => uPlot.Series.Value} */
  // With no pointer over the chart, the legend gives the latest values.
  const legendValue = (format) => (self, value, index, at) => {
    const shown = at === null ? self.data[index]?.at(-1) : value;
    return typeof shown === "number" ? format(shown) : "–";
  };
  /** @type {uPlot.Options} */
  const options = {
    width: 300,
    height: HEIGHT,
    padding: [10, 24, 0, 0],
    cursor: { y: false, drag: { x: false }, points: { show: !asBars && undefined } },
    legend: { markers: { width: 0, fill: (_, index) => `var(${series[index - 1]?.colour})` } },
    scales: {
      x: { time: false, range: (self) => rangeX(self.data[0][0] ?? 0, self.data[0].at(-1) ?? 0) },
      y: { range: (_self, _least, most) => [0, Math.max(most * 1.15, 1)] },
    },
    axes: [
      {
        ...axis,
        size: 28,
        space: asBars ? 56 : 80,
        incrs: stepsX,
        grid: { show: false },
        values: (_, xs) => xs.map(formatX),
      },
      {
        ...axis,
        size: 44,
        incrs: asBars ? wholeSteps : [0.25, 0.5, ...wholeSteps],
        grid: { stroke: () => token("--line"), width: 1 },
        values: (_, ys) => ys.map(compact),
      },
    ],
    series: [
      { label: asBars ? "Day" : "Time", value: legendValue(formatX) },
      ...series.map(({ label, colour }, index) => ({
        label,
        value: legendValue(formatY),
        // A red line along the axis would look like trouble.
        /** @param {uPlot} self */
        stroke: (self) =>
          index === 0 || [...(self.data[index + 1] ?? [])].some(Boolean) ? token(colour) : "transparent",
        fill: () => token(colour) + (asBars ? "" : "1f"),
        width: asBars ? 0 : 2,
        points: { show: false },
        ...(asBars && { paths: uPlot.paths.bars?.({ size: [0.7, 40], radius: 0.1 }) }),
      })),
    ],
  };
  /** @type {uPlot | undefined} */
  let plot;
  const fit = () => element.clientWidth > 0 && plot?.setSize({ width: element.clientWidth, height: HEIGHT });
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(element);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot?.redraw());
  return {
    element,
    /** @param {uPlot.AlignedData} data */
    draw(data) {
      if (plot) plot.setData(data);
      else plot = new uPlot({ ...options, width: element.clientWidth || options.width }, data, element);
    },
  };
}
