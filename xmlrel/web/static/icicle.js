// An icicle chart of where the nodes are: a bar for each path, as wide as the nodes at and under it, with its
// children below. Positions and widths are fractions of the chart's width.

import { addressOf } from "./address.js";
import { h } from "./dom.js";
import { counted } from "./format.js";

const LEVEL_HEIGHT_PX = 30;
/** Narrower paths are gathered into one bar, which bounds the work. */
const MIN_BAR_WIDTH = 0.004;
/** A bar that is this wide is part of the trunk, and has no hue. A narrower one passes its hue on to all below. */
const MIN_TRUNK_WIDTH = 0.6;
const HUE_COUNT = 6;

/** Draw the paths at and under `top`, down to `maxLevels`, with the path `selected` marked. */
export function icicle(top, selected, maxLevels) {
  const bars = [];
  let deepestLevel = 0;
  let huesUsed = 0;

  function addBar(tagAndClasses, attributes, label, { left, width, level }) {
    const style = { left: `${left * 100}%`, width: `${width * 100}%`, top: `${level * LEVEL_HEIGHT_PX}px` };
    bars.push(h(tagAndClasses, { ...attributes, style }, h("span", {}, label)));
    deepestLevel = Math.max(deepestLevel, level);
  }

  function addPathBar(path, hue, box) {
    const title = `${path.path}: ${counted(path.count, "node")}, ${(box.width * 100).toFixed(1)}% with those inside`;
    const attributes = {
      href: addressOf({ path: path.xpath }),
      title,
      "aria-label": title,
      "aria-current": path === selected && "true",
      // The outline reaches every path from the keyboard, without hundreds of tab stops.
      tabindex: -1,
    };
    addBar(`a.bar.hue-${hue ?? "trunk"}`, attributes, path.name, box);
  }

  function addRestBar(smallPaths, left, level) {
    const width = smallPaths.reduce((sum, path) => sum + path.subtreeNodes, 0) / top.subtreeNodes;
    if (width < MIN_BAR_WIDTH) return;
    const label = counted(smallPaths.length, "smaller path");
    addBar("span.bar.rest", { title: label }, label, { left, width, level });
  }

  function addSiblings(paths, start, level, inheritedHue) {
    if (level >= maxLevels) return;
    const widestFirst = paths.toSorted((a, b) => b.subtreeNodes - a.subtreeNodes);
    let left = start;
    for (const [index, path] of widestFirst.entries()) {
      const width = path.subtreeNodes / top.subtreeNodes;
      if (width < MIN_BAR_WIDTH) {
        addRestBar(widestFirst.slice(index), left, level);
        return;
      }
      let hue = inheritedHue;
      if (hue === null && width < MIN_TRUNK_WIDTH) {
        hue = huesUsed % HUE_COUNT;
        huesUsed += 1;
      }
      addPathBar(path, hue, { left, width, level });
      addSiblings(path.children, left, level + 1, hue);
      left += width;
    }
  }

  // The root of the tree stands for the whole store, and has no bar of its own.
  addSiblings(top.parent ? [top] : top.children, 0, 0, null);
  const style = { height: `${(deepestLevel + 1) * LEVEL_HEIGHT_PX}px` };
  return h("div.icicle", { role: "group", "aria-label": "Where the nodes are", style }, bars);
}
