// The tree of paths beside the views. Only the rows in sight are in the document, so its size does not matter.

import { fetchAnswer } from "./api.js";
import { byId, h, setChildren } from "./dom.js";
import { counted, formatNumber } from "./format.js";

const ROW_HEIGHT_PX = 26;
const INDENT_PX = 12;
const MARGIN_PX = 4;
const MAX_INDENTED_LEVELS = 14;
const MAX_ROWS_AT_START = 200;
/** Rows that are drawn above and below those in sight. */
const OVERSCAN_ROWS = 10;
const MAX_PATHS_PER_REQUEST = 60;
const MAX_REQUEST_CHARACTERS = 12000;
const MAX_SAMPLE_CHARACTERS = 120;

function sampleText(path) {
  return (path.samples ?? []).join(" · ").slice(0, MAX_SAMPLE_CHARACTERS);
}

/** Return as many of the first paths as fit in the address of one request, and at least one. */
function pathsForOneRequest(paths) {
  const batch = [];
  let characters = 0;
  for (const path of paths.slice(0, MAX_PATHS_PER_REQUEST)) {
    characters += encodeURIComponent(path.path).length;
    if (characters >= MAX_REQUEST_CHARACTERS && batch.length > 0) break;
    batch.push(path);
  }
  return batch;
}

export class Outline {
  #paths;
  #onChoose;
  #tree = byId("tree");
  /** The paths that have a row, in order: those whose ancestors are all expanded. */
  #rows = [];
  /** The elements of the rows that are drawn, by the rows' indexes. */
  #drawnRows = new Map();
  /** The index of the row that the keys act on. */
  #cursor = 0;
  /** The path that the view shows, if any. */
  #selected = undefined;
  #isFetchingSamples = false;
  /** Without a filter, a path is collapsed unless it is in this set. */
  #expanded = new Set();
  /** With a filter, a path is expanded unless it is in this set. */
  #collapsedInFilter = new Set();
  #isFiltered = false;
  #matches = new Set();
  #matchesAndAncestors = new Set();

  /** `onChoose` is called with each path that the user clicks or enters. */
  constructor(paths, onChoose) {
    this.#paths = paths;
    this.#onChoose = onChoose;
    this.#expandTopLevels();
    this.#tree.addEventListener("scroll", () => this.#draw());
    this.#tree.addEventListener("keydown", (event) => this.#handleKey(event));
    new ResizeObserver(() => this.#draw()).observe(this.#tree);
    const filterBox = byId("filter");
    filterBox.addEventListener("input", () => this.#filter(filterBox.value));
    filterBox.addEventListener("keydown", (event) => {
      const path = this.#rows[this.#cursor];
      if (event.key === "Enter" && path) this.#onChoose(path);
      if (event.key === "ArrowDown") this.#tree.focus();
    });
    this.#filter("");
  }

  /** Mark a path as the one that is shown, and bring it into sight. With undefined, none is marked. */
  select(path) {
    if (path === this.#selected) return;
    this.#selected = path;
    for (let ancestor = path?.parent; ancestor; ancestor = ancestor.parent) this.#expanded.add(ancestor);
    this.#listRows();
    this.#moveCursor(path ? this.#rows.indexOf(path) : this.#cursor);
  }

  /** Expand the root elements, and then other paths breadth first, as long as the rows stay few. */
  #expandTopLevels() {
    const queue = [...this.#paths.root.children];
    let rowCount = queue.length;
    for (const path of queue) {
      if (path.depth > 0 && rowCount + path.children.length > MAX_ROWS_AT_START) continue;
      this.#expanded.add(path);
      rowCount += path.children.length;
      for (const child of path.children) queue.push(child);
    }
  }

  /** Keep the paths whose name holds a text, with their ancestors. With a slash, the whole path is searched. */
  #filter(text) {
    const wanted = text.trim().toLowerCase();
    const searchesWholePath = wanted.includes("/");
    const isMatch = (path) => (searchesWholePath ? path.path : path.name).toLowerCase().includes(wanted);
    this.#isFiltered = wanted !== "";
    const matches = this.#isFiltered ? this.#paths.all.filter(isMatch) : [];
    this.#matches = new Set(matches);
    this.#matchesAndAncestors = new Set();
    for (const match of matches) {
      for (let path = match; path && !this.#matchesAndAncestors.has(path); path = path.parent) {
        this.#matchesAndAncestors.add(path);
      }
    }
    this.#collapsedInFilter.clear();

    const allPaths = counted(this.#paths.all.length, "path");
    byId("path-count").textContent = this.#isFiltered ? `${formatNumber(matches.length)} of ${allPaths}` : allPaths;
    this.#listRows();
    this.#tree.scrollTop = 0;
    this.#moveCursor(this.#rows.indexOf(matches[0] ?? this.#selected));
  }

  #childrenOf(path) {
    return this.#isFiltered ? path.children.filter((child) => this.#matchesAndAncestors.has(child)) : path.children;
  }

  #isExpanded(path) {
    return this.#isFiltered ? !this.#collapsedInFilter.has(path) : this.#expanded.has(path);
  }

  #toggle(path) {
    const exceptions = this.#isFiltered ? this.#collapsedInFilter : this.#expanded;
    if (exceptions.has(path)) exceptions.delete(path);
    else exceptions.add(path);
    this.#listRows();
    this.#moveCursor(this.#rows.indexOf(path));
  }

  /** Work out which paths have rows, and make the scrolled area as high as all of them. */
  #listRows() {
    this.#rows = [];
    const pending = this.#childrenOf(this.#paths.root).toReversed();
    while (pending.length) {
      const path = pending.pop();
      this.#rows.push(path);
      if (!this.#isExpanded(path)) continue;
      for (const child of this.#childrenOf(path).toReversed()) pending.push(child);
    }
    byId("tree-rows").style.height = `${this.#rows.length * ROW_HEIGHT_PX}px`;
  }

  /** Move the cursor to a row, or to the nearest that there is, scroll it into sight, and draw all rows afresh. */
  #moveCursor(index) {
    this.#cursor = Math.max(0, Math.min(index, this.#rows.length - 1));
    const maxScrollTop = this.#cursor * ROW_HEIGHT_PX;
    const minScrollTop = maxScrollTop + ROW_HEIGHT_PX - this.#tree.clientHeight;
    this.#tree.scrollTop = Math.min(maxScrollTop, Math.max(this.#tree.scrollTop, minScrollTop));
    this.#drawnRows = new Map();
    this.#draw();
  }

  /** Draw the rows in sight. Those that stay in sight keep their elements, so a click is not lost to a redraw. */
  #draw() {
    const rowsInSight = Math.ceil(this.#tree.clientHeight / ROW_HEIGHT_PX);
    const start = Math.max(0, Math.floor(this.#tree.scrollTop / ROW_HEIGHT_PX) - OVERSCAN_ROWS);
    const end = Math.min(this.#rows.length, start + rowsInSight + 2 * OVERSCAN_ROWS);
    const previous = this.#drawnRows;
    this.#drawnRows = new Map();
    for (let index = start; index < end; index++) {
      this.#drawnRows.set(index, previous.get(index) ?? this.#rowElement(index));
    }

    const elements = [...this.#drawnRows.values()];
    const container = byId("tree-rows");
    const shown = container.children;
    const isUnchanged = elements.length === shown.length && elements.every((row, index) => row === shown[index]);
    if (!isUnchanged) setChildren(container, elements);
    if (this.#drawnRows.has(this.#cursor)) this.#tree.setAttribute("aria-activedescendant", `row-${this.#cursor}`);
    else this.#tree.removeAttribute("aria-activedescendant");
    this.#fetchSamples();
  }

  #rowElement(index) {
    const path = this.#rows[index];
    const hasChildren = this.#childrenOf(path).length > 0;
    const classes = ["row"];
    if (index === this.#cursor) classes.push("at");
    if (this.#isFiltered && !this.#matches.has(path)) classes.push("dim");
    const indent = MARGIN_PX + Math.min(path.depth, MAX_INDENTED_LEVELS) * INDENT_PX;
    const attributes = {
      id: `row-${index}`,
      role: "treeitem",
      title: path.path,
      "aria-level": path.depth + 1,
      "aria-expanded": hasChildren && String(this.#isExpanded(path)),
      "aria-selected": String(path === this.#selected),
      style: { top: `${index * ROW_HEIGHT_PX}px`, paddingLeft: `${indent}px` },
      onclick: () => this.#onChoose(path),
    };
    const toggle = (event) => {
      event.stopPropagation();
      this.#toggle(path);
    };
    return h(
      `div.${classes.join(".")}`,
      attributes,
      h("span.twist", { "aria-hidden": "true", onclick: hasChildren && toggle }),
      h(path.kind === "attribute" ? "span.name.attribute" : "span.name", {}, path.name),
      h("span.sample", {}, sampleText(path)),
      h("span.count", {}, formatNumber(path.count)),
    );
  }

  /** Fetch the samples that the drawn rows lack, one request at a time. */
  async #fetchSamples() {
    const drawnPaths = [...this.#drawnRows.keys()].map((index) => this.#rows[index]);
    const lacking = drawnPaths.filter((path) => !path.samples);
    if (this.#isFetchingSamples || !lacking.length) return;
    this.#isFetchingSamples = true;
    const batch = pathsForOneRequest(lacking);
    const request = fetchAnswer("samples", { path: batch.map((path) => path.path) });
    // The outline is of use without samples, and the views report a server that has gone.
    const { samples } = await request.catch(() => ({ samples: {} }));
    for (const path of batch) path.samples = samples[path.xpath] ?? [];
    for (const [index, element] of this.#drawnRows) {
      element.querySelector(".sample").textContent = sampleText(this.#rows[index]);
    }
    this.#isFetchingSamples = false;
    this.#fetchSamples();
  }

  #handleKey(event) {
    const path = this.#rows[this.#cursor];
    if (!path || event.altKey || event.ctrlKey || event.metaKey) return;
    const hasChildren = this.#childrenOf(path).length > 0;
    const showsChildren = hasChildren && this.#isExpanded(path);
    const pageRows = Math.floor(this.#tree.clientHeight / ROW_HEIGHT_PX);
    const moves = { ArrowDown: 1, ArrowUp: -1, PageDown: pageRows, PageUp: -pageRows, Home: -Infinity, End: Infinity };
    if (event.key in moves) {
      this.#moveCursor(this.#cursor + moves[event.key]);
    } else if (event.key === "Enter" || event.key === " ") {
      this.#onChoose(path);
    } else if (event.key === "ArrowRight") {
      if (showsChildren) this.#moveCursor(this.#cursor + 1);
      else if (hasChildren) this.#toggle(path);
    } else if (event.key === "ArrowLeft") {
      if (showsChildren) this.#toggle(path);
      else if (path.depth > 0) this.#moveCursor(this.#rows.indexOf(path.parent));
    } else {
      return;
    }
    event.preventDefault();
  }
}
