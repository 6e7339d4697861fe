// Runs, tokens and cost: over time as charts, and as totals.
import { admin, get, Latest } from "../api.js";
import { byId, chosen, redraw } from "../dom.js";
import { barChart } from "./chart.js";
import { table } from "./table.js";

/** @typedef {{key: string, runs: number, input: number, output: number, cost: number}} Usage */

const hour = 3_600_000, day = 24 * hour, shownTotals = 200;
/** @type {Record<string, {by: string, step: number, count: number}>} */
const periods = { day: { by: "hour", step: hour, count: 24 }, week: { by: "day", step: day, count: 7 }, month: { by: "day", step: day, count: 30 } };
const whole = new Intl.NumberFormat("en"), short = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
const latest = new Latest();

/** @param {number} cost */
const dollars = (cost) => cost.toLocaleString("en", { style: "currency", currency: "USD", maximumFractionDigits: cost < 0.1 ? 4 : 2 });

export async function loadUsage() {
  const { by, step, count } = periods[chosen("period")], group = chosen("by");
  const first = (Math.floor(Date.now() / step) - count + 1) * step, from = new Date(first).toISOString();
  /** @type {{usage: Usage[]}[] | null} */
  const answers = await latest.of(Promise.all([by, ...(group === "time" ? [] : [group])].map((by) => get(`${admin}/usage`, { by, from }))));
  if (!answers) return;
  const used = new Map(answers[0].usage.map((usage) => [Date.parse(usage.key), usage]));
  const overTime = Array.from({ length: count }, (_, n) => first + n * step)
    .map((time) => ({ runs: 0, input: 0, output: 0, cost: 0, ...used.get(time), key: labelOf(time, step) }));
  drawCharts(overTime);
  drawTotals(group, answers[1]?.usage.toSorted((a, b) => b.input + b.output - a.input - a.output || b.runs - a.runs) ?? overTime.toReversed());
}

/**
 * The server's days are those of UTC.
 * @param {number} time
 * @param {number} step
 */
function labelOf(time, step) {
  return new Date(time).toLocaleString("en", step === day ? { month: "short", day: "numeric", timeZone: "UTC" } : { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}

/** @param {Usage[]} periods */
function drawCharts(periods) {
  const labels = periods.map(({ key }) => key);
  const series = (/** @type {string} */ name, /** @type {Exclude<keyof Usage, "key">} */ field) => ({ name, values: periods.map((usage) => usage[field]) });
  redraw(byId("charts"), [
    barChart({ title: "Runs", labels, series: [series("Runs", "runs")], format: short.format, smallestStep: 1 }),
    barChart({ title: "Tokens", labels, series: [series("Input", "input"), series("Output", "output")], format: short.format, smallestStep: 1 }),
    barChart({ title: "Cost", labels, series: [series("Cost", "cost")], format: dollars, smallestStep: 0.005 }),
  ]);
}

/**
 * @param {string} group
 * @param {Usage[]} rows
 */
function drawTotals(group, rows) {
  const cut = rows.length > shownTotals ? ` (first ${shownTotals} of ${rows.length})` : "";
  redraw(byId("totals"), [table([
    { title: group[0].toUpperCase() + group.slice(1) + cut, cell: (usage) => usage.key },
    { title: "Runs", style: "number", cell: (usage) => whole.format(usage.runs) },
    { title: "Input tokens", style: "number", cell: (usage) => whole.format(usage.input) },
    { title: "Output tokens", style: "number", cell: (usage) => whole.format(usage.output) },
    { title: "Cost", style: "number", cell: (usage) => dollars(usage.cost) },
  ], rows.slice(0, shownTotals), "No run has ended in this period.")]);
}
