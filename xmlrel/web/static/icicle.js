// Where the nodes are: a bar for each path, as wide as the nodes at and under it, with its children below.

import { address } from "./address.js";
import { counted, h } from "./dom.js";

const ROW = 30;
const NARROWEST = 0.004;
const HUES = 6;

/** Draw what is under `top`. Paths too narrow to see are gathered into one bar, which bounds the work. */
export function icicle(top, selected, levels) {
  const bars = [];
  let deepest = 0;
  let hues = 0;
  const box = (left, width, level) => ({ left: `${left * 100}%`, width: `${width * 100}%`, top: `${level * ROW}px` });

  function place(paths, left, level, inherited) {
    if (level >= levels || !paths.length) return;
    const sorted = paths.toSorted((a, b) => b.total - a.total);
    for (const [index, path] of sorted.entries()) {
      const width = path.total / top.total;
      if (width < NARROWEST) {
        const rest = sorted.slice(index);
        const share = rest.reduce((sum, small) => sum + small.total, 0) / top.total;
        const label = counted(rest.length, "smaller path");
        if (share < NARROWEST) return;
        deepest = Math.max(deepest, level);
        bars.push(h("span.bar.rest", { title: label, style: box(left, share, level) }, h("span", {}, label)));
        return;
      }
      deepest = Math.max(deepest, level);
      const hue = inherited ?? (width < 0.6 ? hues++ % HUES : null);
      const title = `${path.path}: ${counted(path.count, "node")}, ${(width * 100).toFixed(1)}% with those inside`;
      const attributes = {
        href: address({ path: path.xpath }),
        title,
        "aria-label": title,
        "aria-current": path === selected && "true",
        // The outline reaches every path from the keyboard, without hundreds of tab stops.
        tabindex: -1,
        style: box(left, width, level),
      };
      bars.push(h(`a.bar.hue-${hue ?? "trunk"}`, attributes, h("span", {}, path.label)));
      place(path.children, left, level + 1, hue);
      left += width;
    }
  }

  place(top.parent ? [top] : top.children, 0, 0, null);
  return h("div.icicle", { role: "group", "aria-label": "Where the nodes are", style: { height: `${(deepest + 1) * ROW}px` } }, bars);
}
