// Draws Slack's native bar and line charts.

/** @import { Chart } from "./types.js" */
import { el, svg } from "./dom.js";

const [WIDTH, HEIGHT] = [520, 150];
const [LEFT, TOP, BOTTOM] = [44, 8, HEIGHT - 22];
const COLOURS = ["#6257dd", "#17a398", "#eb9a2d", "#dd5585", "#3d93e0", "#7d8696"];
const LETTER_WIDTH = 6.2;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/**
 * @param {string} title
 * @param {Chart} chart
 */
export function showChart(title, { type, series, axis_config: { categories } }) {
  const ticks = roundTicks(series.flatMap(({ data }) => data.map(({ value }) => value)));
  const [low, high] = [ticks[0], ticks[ticks.length - 1]];
  const band = (WIDTH - LEFT) / categories.length;
  const x = (/** @type {string} */ label) => LEFT + band * (categories.indexOf(label) + 0.5);
  const y = (/** @type {number} */ value) => BOTTOM - ((value - low) / (high - low)) * (BOTTOM - TOP);

  const grid = ticks.flatMap((tick) => [
    svg("line", { x1: LEFT, x2: WIDTH, y1: y(tick), y2: y(tick), class: tick === 0 ? "zero" : "" }),
    svg("text", { x: LEFT - 8, y: y(tick) + 4, "text-anchor": "end" }, compact.format(tick)),
  ]);
  const stride = Math.ceil((Math.max(...categories.map((label) => label.length + 1)) * LETTER_WIDTH) / band);
  const withinEdge = (/** @type {string} */ label) => Math.min(x(label), WIDTH - (label.length * LETTER_WIDTH) / 2);
  const labels = categories
    .filter((_, index) => index % stride === 0)
    .map((label) => svg("text", { x: withinEdge(label), y: HEIGHT - 5, "text-anchor": "middle" }, label));

  const width = Math.min(52, (band * 0.7) / series.length);
  const marks = series.map(({ name, data }, index) => {
    const points = data.map(({ label, value }) => {
      const tip = svg("title", {}, `${label}, ${name}: ${value.toLocaleString("en")}`);
      if (type !== "bar") return svg("circle", { cx: x(label), cy: y(value), r: 3 }, tip);
      const [left, top] = [x(label) + width * (index - series.length / 2), Math.min(y(value), y(0))];
      return svg("rect", { x: left, y: top, width: width - 1, height: Math.abs(y(value) - y(0)), rx: 2 }, tip);
    });
    const path = data.map(({ label, value }) => `${x(label)},${y(value)}`).join(" ");
    const line = type !== "bar" && svg("polyline", { points: path, stroke: colour(index) });
    return svg("g", { fill: colour(index) }, line, ...points);
  });

  const legend = series.length > 1 ? series.map(({ name }, index) => key(name, index)) : [];
  const plot = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title },
    ...grid,
    ...labels,
    ...marks,
  );
  return el("figure", { className: "chart" }, el("figcaption", {}, el("strong", {}, title), ...legend), plot);
}

/**
 * Round values at even steps that span all of `values` and zero.
 * @param {number[]} values
 */
function roundTicks(values) {
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const rough = (most - least || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 2.5, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.floor(least / step);
  const length = Math.max(2, Math.ceil(most / step) - first + 1);
  return Array.from({ length }, (_, index) => (first + index) * step);
}

/**
 * @param {string} name
 * @param {number} index
 */
function key(name, index) {
  const dot = el("span", {}, "● ");
  dot.style.color = colour(index);
  return el("span", { className: "quiet" }, dot, name);
}

/** @param {number} index */
function colour(index) {
  return COLOURS[index % COLOURS.length];
}
