// A chart of stacked bars, made of plain elements so that it fits any width.
import { element } from "../dom.js";

/**
 * @typedef {object} Chart
 * @property {string} title
 * @property {string[]} labels One for each bar.
 * @property {{name: string, values: number[]}[]} series
 * @property {(value: number) => string} format
 * @property {number} smallestStep Of the scale.
 */

/** @param {number[]} values */
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** @param {Chart} chart */
export function barChart({ title, labels, series, format, smallestStep }) {
  const totals = labels.map((_, at) => sum(series.map(({ values }) => values[at])));
  const highest = Math.max(...totals), top = 2 * roundUp(Math.max(highest / 2, smallestStep));
  const bars = labels.map((label, at) => element("div", { title: [label, ...series.map(({ name, values }) => `${name}: ${format(values[at])}`)].join("\n") },
    ...series.map(({ values }, n) => {
      const piece = element("i", { "data-series": String(n) });
      piece.style.height = `${(100 * values[at]) / top}%`;
      return piece;
    })));
  const summary = highest > 0 ? `highest on ${labels[totals.indexOf(highest)]}, with ${format(highest)}` : "none";
  const legend = series.length > 1 ? series.map(({ name }, n) => element("span", {}, element("i", { "data-series": String(n) }), name)) : [];
  return element("figure", { class: "chart panel" },
    element("figcaption", {}, element("span", { class: "muted" }, title), element("b", {}, format(sum(totals))), element("small", {}, ...legend)),
    element("div", { class: "plot", role: "img", "aria-label": `${title} over time: ${summary}` },
      element("div", { class: "scale" }, ...[top, top / 2, 0].map((value) => element("span", {}, format(value)))),
      element("div", { class: "bars" }, ...bars),
      element("div", { class: "axis" }, ...[0, (labels.length - 1) >> 1, labels.length - 1].map((at) => element("span", {}, labels[at])))));
}

/** @param {number} value */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * Math.ceil(value / unit);
}
