// The tree of paths. Only the rows in sight are in the document, so its size does not matter.

import { ask } from "./api.js";
import { $, counted, fill, h, number } from "./dom.js";

const ROW = 26;
const OPEN_ROWS = 200;
const MOST_INDENT = 14;
const SAMPLED_AT_ONCE = 60;
const ADDRESS_ROOM = 12000;

const sampleText = (path) => (path.samples ?? []).join(" · ").slice(0, 120);

export class Outline {
  constructor(paths, onChoose) {
    Object.assign(this, { paths, onChoose, tree: $("tree"), open: new Set(), closed: new Set(), rows: [], at: 0, word: "" });
    this.openTopLevels();
    this.tree.addEventListener("scroll", () => this.draw());
    this.tree.addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.draw()).observe(this.tree);
    $("filter").addEventListener("input", () => this.filter($("filter").value));
    $("filter").addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.choose(this.rows[this.at]);
      if (event.key === "ArrowDown") this.tree.focus();
    });
    this.filter("");
  }

  openTopLevels() {
    const queue = [...this.paths.root.children];
    let rows = queue.length;
    for (const path of queue) {
      if (rows + path.children.length > OPEN_ROWS && path.depth > 0) continue;
      this.open.add(path);
      rows += path.children.length;
      for (const child of path.children) queue.push(child);
    }
  }

  /** Keep the paths whose name holds the word, with their ancestors. With a slash, the whole path is searched. */
  filter(text) {
    const word = (this.word = text.trim().toLowerCase());
    const all = this.paths.all;
    const found = word ? all.filter((path) => (word.includes("/") ? path.path : path.label).toLowerCase().includes(word)) : [];
    this.found = new Set(found);
    this.kept = new Set();
    this.closed.clear();
    for (let path of found) for (; path && !this.kept.has(path); path = path.parent) this.kept.add(path);
    $("path-count").textContent = (word ? `${number(found.length)} of ` : "") + counted(all.length, "path");
    this.list();
    this.tree.scrollTop = 0;
    this.move(this.rows.indexOf(found[0] ?? this.selected));
  }

  childrenOf(path) {
    return this.word ? path.children.filter((child) => this.kept.has(child)) : path.children;
  }

  isOpen(path) {
    return this.word ? !this.closed.has(path) : this.open.has(path);
  }

  list() {
    this.rows = [];
    const pending = this.childrenOf(this.paths.root).toReversed();
    while (pending.length) {
      const path = pending.pop();
      this.rows.push(path);
      if (this.isOpen(path)) for (const child of this.childrenOf(path).toReversed()) pending.push(child);
    }
    $("tree-rows").style.height = `${this.rows.length * ROW}px`;
  }

  /** Rows that stay in sight keep their elements, so a click is not lost to a redraw. */
  draw() {
    const first = Math.max(0, Math.floor(this.tree.scrollTop / ROW) - 10);
    const last = Math.min(this.rows.length, first + Math.ceil(this.tree.clientHeight / ROW) + 20);
    const before = this.drawn ?? new Map();
    this.drawn = new Map();
    for (let index = first; index < last; index++) this.drawn.set(index, before.get(index) ?? this.row(index));
    const elements = [...this.drawn.values()];
    const holder = $("tree-rows");
    if (elements.length !== holder.children.length || elements.some((row, i) => row !== holder.children[i])) fill(holder, elements);
    if (this.drawn.has(this.at)) this.tree.setAttribute("aria-activedescendant", `row-${this.at}`);
    else this.tree.removeAttribute("aria-activedescendant");
    this.sample();
  }

  /** Samples are read for the rows in sight only, one request at a time. */
  async sample() {
    const wanted = [...this.drawn.keys()].map((index) => this.rows[index]).filter((path) => !path.samples);
    if (this.isSampling || !wanted.length) return;
    this.isSampling = true;
    let room = ADDRESS_ROOM;
    const fits = (path, index) => (room -= encodeURIComponent(path.path).length) > 0 || !index;
    const batch = wanted.slice(0, SAMPLED_AT_ONCE).filter(fits);
    // The outline is of use without samples, and the views report a server that has gone.
    const { samples } = await ask("samples", { path: batch.map((path) => path.path) }).catch(() => ({ samples: {} }));
    for (const path of batch) path.samples = samples[path.xpath] ?? [];
    for (const [index, row] of this.drawn) row.querySelector(".sample").textContent = sampleText(this.rows[index]);
    this.isSampling = false;
    this.sample();
  }

  row(index) {
    const path = this.rows[index];
    const branch = this.childrenOf(path).length > 0;
    const toggle = (event) => {
      event.stopPropagation();
      this.toggle(path);
    };
    return h(
      `div.row${index === this.at ? ".at" : ""}${this.word && !this.found.has(path) ? ".dim" : ""}`,
      {
        id: `row-${index}`,
        role: "treeitem",
        title: path.path,
        "aria-level": path.depth + 1,
        "aria-expanded": branch && String(this.isOpen(path)),
        "aria-selected": String(path === this.selected),
        style: { top: `${index * ROW}px`, paddingLeft: `${4 + Math.min(path.depth, MOST_INDENT) * 12}px` },
        onclick: () => this.choose(path),
      },
      h("span.twist", { "aria-hidden": "true", onclick: branch && toggle }),
      h(path.kind === "attribute" ? "span.name.attribute" : "span.name", {}, path.label),
      h("span.sample", {}, sampleText(path)),
      h("span.count", {}, number(path.count)),
    );
  }

  toggle(path) {
    const set = this.word ? this.closed : this.open;
    if (!set.delete(path)) set.add(path);
    this.list();
    this.move(this.rows.indexOf(path));
  }

  choose(path) {
    if (path) this.onChoose(path);
  }

  select(path) {
    if (path === this.selected) return;
    this.selected = path;
    for (let above = path?.parent; above; above = above.parent) this.open.add(above);
    this.list();
    this.move(path ? this.rows.indexOf(path) : this.at);
  }

  move(index) {
    this.at = Math.max(0, Math.min(index, this.rows.length - 1));
    const top = this.at * ROW;
    this.tree.scrollTop = Math.min(top, Math.max(this.tree.scrollTop, top + ROW - this.tree.clientHeight));
    this.drawn = null;
    this.draw();
  }

  press(event) {
    const path = this.rows[this.at];
    if (!path || event.altKey || event.ctrlKey || event.metaKey) return;
    const branch = this.childrenOf(path).length > 0;
    const page = Math.floor(this.tree.clientHeight / ROW);
    const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, Home: -Infinity, End: Infinity };
    if (event.key in steps) this.move(this.at + steps[event.key]);
    else if (event.key === "Enter" || event.key === " ") this.choose(path);
    else if (event.key === "ArrowRight") {
      if (branch && this.isOpen(path)) this.move(this.at + 1);
      else if (branch) this.toggle(path);
    } else if (event.key === "ArrowLeft") {
      if (branch && this.isOpen(path)) this.toggle(path);
      else if (path.depth > 0) this.move(this.rows.indexOf(path.parent));
    } else return;
    event.preventDefault();
  }
}
