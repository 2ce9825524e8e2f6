import { compact } from "./format.js";
import { html, useLayoutEffect, useRef } from "./ui.js";
import uPlot from "./uplot.js";

const HEIGHT = 170;
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

/** @param {string} name a variable of base.css */
function token(name) {
  return getComputedStyle(document.body).getPropertyValue(name);
}

/**
 * @typedef {object} Plan
 * @property {{ label: string, colour: string }[]} series
 * @property {(x: number) => string} formatX
 * @property {(y: number) => string} formatY
 * @property {number[]} stepsX the distances that may lie between two labels
 * @property {(first: number, last: number) => [number, number]} rangeX
 * @property {boolean} [asBars] for whole numbers
 */

/**
 * @param {Plan} plan
 * @returns {Omit<uPlot.Options, "width" | "height">}
 */
function optionsOf({ series, formatX, formatY, stepsX, rangeX, asBars = false }) {
  const axis = { stroke: () => token("--muted"), font: `12px ${token("--sans")}`, ticks: { show: false } };
  const wholeSteps = Array.from({ length: 12 }, (_, power) => [1, 2, 5].map((step) => step * 10 ** power)).flat();
  /** @type {(format: (value: number) => string) => uPlot.Series.Value} */
  // With no pointer over the chart, the legend gives the latest values.
  const legendValue = (format) => (self, value, index, at) => {
    const latest = [...(self.data[1] ?? [])].findLastIndex((y) => y !== null);
    const shown = at === null ? self.data[index]?.[latest] : value;
    return typeof shown === "number" ? format(shown) : "–";
  };
  return {
    padding: [10, 24, 0, 0],
    cursor: { y: false, drag: { x: false }, points: { show: !asBars && undefined } },
    legend: { markers: { width: 0, fill: (_, index) => `var(${series[index - 1]?.colour})` } },
    scales: {
      x: { time: false, range: (self) => rangeX(self.data[0][0] ?? 0, self.data[0].at(-1) ?? 0) },
      y: { range: (_self, _least, most) => [0, Math.max(most * 1.15, asBars ? 1 : 0.2)] },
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
        incrs: asBars ? wholeSteps : [0.05, 0.1, 0.25, 0.5, ...wholeSteps],
        grid: { stroke: () => token("--line"), width: 1 },
        values: (_, ys) => ys.map(compact),
      },
    ],
    series: [
      { label: asBars ? "Day" : "Time", value: legendValue(formatX) },
      ...series.map(({ label, colour }, index) => ({
        label,
        value: legendValue(formatY),
        // A series of errors that is all zeros is hidden: a red line along the axis would look like trouble.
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
}

/**
 * A chart that follows its box's width and the colour scheme. Only `data` may change.
 * @param {Plan & { description: string, data: uPlot.AlignedData }} props
 */
export function Chart({ description, data, ...plan }) {
  const box = useRef(/** @type {HTMLElement | null} */ (null));
  const plot = useRef(/** @type {uPlot | null} */ (null));
  useLayoutEffect(() => {
    const element = /** @type {HTMLElement} */ (box.current);
    const size = () => ({ width: element.clientWidth, height: HEIGHT });
    const drawn = new uPlot({ ...optionsOf(plan), ...size() }, data, element);
    const resizes = new ResizeObserver(() => requestAnimationFrame(() => box.current && drawn.setSize(size())));
    const redraw = () => drawn.redraw();
    plot.current = drawn;
    resizes.observe(element);
    darkScheme.addEventListener("change", redraw);
    return () => {
      resizes.disconnect();
      darkScheme.removeEventListener("change", redraw);
      drawn.destroy();
    };
  }, []);
  useLayoutEffect(() => plot.current?.setData(data), [data]);
  return html`<div ref=${box} class="chart" role="img" aria-label=${description} />`;
}
