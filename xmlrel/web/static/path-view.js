// Exploring: the map of the whole store, or one path with its values and first nodes.

import { address } from "./address.js";
import { chart } from "./chart.js";
import { counted, h, number } from "./dom.js";
import { icicle } from "./icicle.js";
import { later, trail, warnings } from "./parts.js";
import { lineage, records } from "./paths.js";
import { node } from "./results.js";

const FIRST_NODES = 5;
const OCCURS = { 1: "once in each", "0-1": "at most once in each", "1+": "once or more in each", "0+": "any number of times in each" };

export function recordLinks(paths, state) {
  const found = records(paths, 10);
  const link = (path) => {
    const isShared = path.depth > 0 && found.some((other) => other !== path && other.label === path.label);
    const name = isShared ? `${path.parent.label}/${path.label}` : path.label;
    return h("a.button", { href: address(state(path)), title: path.path }, name, " ", h("span.count", {}, number(path.count)));
  };
  return h("div.rows", {}, found.map(link));
}

function overview(paths) {
  if (!paths.all.length) return h("p.soft", {}, "This store has no documents. Add some with xmlrel load, then reload the page.");
  const repeated = recordLinks(paths, (path) => ({ path: path.xpath }));
  return [
    h("h2", {}, "Where the nodes are"),
    h("p.soft", {}, `${number(paths.root.total)} elements and attributes. A bar is as wide as all that it holds; click one to look inside.`),
    icicle(paths.root, null, 10),
    repeated.children.length > 0 && [h("h3", {}, "What repeats"), repeated],
  ];
}

/** An element with no words of its own is a record, whose text is no value worth counting. */
async function values(job, { path, xpath, children, samples }) {
  const isLeaf = children.every((child) => child.kind === "attribute");
  if (!isLeaf && !(samples ?? (await job.ask("samples", { path })).samples[xpath])?.length) return [];
  return chart(await job.ask("chart", { xpath }));
}

export async function pathView(state, job, paths) {
  if (!state.get("path")) return overview(paths);
  const path = paths.byXPath.get(state.get("path"));
  if (!path) return [warnings(`The store has no path ${state.get("path")}.`), overview(paths)];
  const { xpath, parent } = path;
  const first = job.ask("query", { xpath, limit: FIRST_NODES });
  const rows = path.children.length || !path.depth ? xpath : parent.xpath;
  return [
    h(
      "div.heading",
      {},
      trail(lineage(path).map((step) => [step.label, address({ path: step.xpath })]), "h2"),
      h("a.button", { href: address({ view: "query", xpath }) }, "All nodes"),
      h("a.button", { href: address({ view: "table", rows }) }, "Make a table"),
    ),
    h("p.soft", {}, counted(path.count, path.kind), path.depth > 0 && `, ${OCCURS[path.occurs]} ${parent.label}`, path.namespace && ` · ${path.namespace}`),
    icicle(path.children.length ? path : parent, path, 4),
    later(job, values(job, path)),
    h("h3", {}, "First nodes"),
    later(job, first.then((answer) => [warnings(answer.warnings), answer.items.map(node)])),
  ];
}
