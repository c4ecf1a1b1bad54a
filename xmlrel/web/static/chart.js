// A path's values: the commonest as bars, or numbers and dates as a histogram.

import { counted, h, number } from "./dom.js";

function across(bars, share) {
  const row = ({ label, count }) => [
    h("span.label", { title: label }, label),
    h("span", {}, h("div.amount", { style: { width: share(count) } })),
    h("span.count", {}, number(count)),
  ];
  return h("div.values", {}, bars.map(row));
}

function histogram(bars, share) {
  const bin = ({ label, count }) => {
    const title = `${label}: ${number(count)}`;
    const amount = h("div.amount", { style: { height: share(count), minHeight: count ? "2px" : "0" } });
    if (count && count < 1e4) amount.append(h("span.count", {}, number(count)));
    return h("div.bin", { role: "img", title, "aria-label": title }, amount);
  };
  const ends = new Set([bars[0], bars.length % 2 ? bars[bars.length >> 1] : bars[0], bars.at(-1)]);
  return [h("div.histogram", {}, bars.map(bin)), h("div.axis.count", {}, [...ends].map((bar) => h("span", {}, bar.label)))];
}

export function chart({ kind, bars, read, is_partial: isPartial, distinct, empty }) {
  if (!bars.length) return [];
  const most = Math.max(...bars.map((bar) => bar.count), 1);
  const share = (count) => `${(100 * count) / most}%`;
  const title = { values: "Commonest values", numbers: "Histogram of the numbers", dates: "Histogram of the dates" }[kind];
  const source = `${isPartial ? "the first " : ""}${counted(read, "node")}`;
  return [
    h("h3", {}, title, " ", h("span.count", {}, `${number(distinct)} distinct in ${source}`, empty > 0 && `, ${number(empty)} empty`)),
    h("div", { role: "group", "aria-label": title }, (kind === "values" || bars.length < 3 ? across : histogram)(bars, share)),
  ];
}
