// A path's values: the commonest as bars, or numbers and dates as a histogram.

import { h } from "./dom.js";
import { counted, formatNumber } from "./format.js";

const TITLES = { values: "Commonest values", numbers: "Histogram of the numbers", dates: "Histogram of the dates" };
const MIN_HISTOGRAM_BINS = 3;
/** A larger count does not fit on its bin, and is only in the tooltip. */
const MAX_PRINTED_COUNT = 9999;

/** Draw the answer of the job `chart`. */
export function chart({ kind, bars, read, is_partial: isPartial, distinct, empty }) {
  if (!bars.length) return [];
  const largestCount = Math.max(...bars.map((bar) => bar.count), 1);
  const lengthOf = (count) => `${(100 * count) / largestCount}%`;
  const draw = kind === "values" || bars.length < MIN_HISTOGRAM_BINS ? horizontalBars : histogram;
  const source = `${isPartial ? "the first " : ""}${counted(read, "node")}`;
  const summary = [`${formatNumber(distinct)} distinct in ${source}`, empty > 0 && `, ${formatNumber(empty)} empty`];
  return [
    h("h3", {}, TITLES[kind], " ", h("span.count", {}, summary)),
    h("div", { role: "group", "aria-label": TITLES[kind] }, draw(bars, lengthOf)),
  ];
}

function horizontalBars(bars, lengthOf) {
  const row = ({ label, count }) => [
    h("span.label", { title: label }, label),
    h("span", {}, h("div.amount", { style: { width: lengthOf(count) } })),
    h("span.count", {}, formatNumber(count)),
  ];
  return h("div.values", {}, bars.map(row));
}

function histogram(bars, lengthOf) {
  const bin = ({ label, count }) => {
    const title = `${label}: ${formatNumber(count)}`;
    const style = { height: lengthOf(count), minHeight: count ? "2px" : "0" };
    const printedCount = count > 0 && count <= MAX_PRINTED_COUNT && h("span.count", {}, formatNumber(count));
    return h("div.bin", { role: "img", title, "aria-label": title }, h("div.amount", { style }, printedCount));
  };
  // The axis names both ends, and the middle bin if there is exactly one.
  const middle = bars.length % 2 === 1 ? [bars[(bars.length - 1) / 2]] : [];
  const axisLabels = [bars[0], ...middle, bars.at(-1)].map((bar) => h("span", {}, bar.label));
  return [h("div.histogram", {}, bars.map(bin)), h("div.axis.count", {}, axisLabels)];
}
