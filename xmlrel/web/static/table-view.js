// A table made by clicking: the rows, ticked columns, a preview, downloads, and the code that does the same.

import { go } from "./address.js";
import { h } from "./dom.js";
import { downloads } from "./downloads.js";
import { failure, grid, warnings } from "./parts.js";
import { recordLinks } from "./path-view.js";

const PREVIEW = 10;
const GROUPS = { own: "Columns", below: "From further inside", parent: "From the parents" };

/** The boxes are kept while the rows stay the same, so that ticking loses neither focus nor scrolling. */
let picker = null;

function makePicker(rows, { columns, has_more: hasMore }) {
  const made = { rows, columns, boxes: new Map(), table: null };
  const change = (changed) => go({ view: "table", ...made.table, ...changed });
  const tick = (column) => (event) => {
    const others = ticked(made).filter((other) => other !== column);
    change({ column: event.target.checked ? [...others, column] : others });
  };
  const choice = (key, label, title, onchange) => {
    made.boxes.set(key, h("input", { type: "checkbox", onchange }));
    return h("label.choice", { title }, made.boxes.get(key), h("span", {}, label));
  };
  const group = ([key, legend]) => {
    const members = columns.filter((column) => column.group === key);
    const choices = h("div.choices", {}, members.map((c) => choice(c.column, c.name + (c.is_list ? "[]" : ""), c.xpath, tick(c.column))));
    return members.length > 0 && h("fieldset", {}, h("legend", {}, legend), choices);
  };
  const option = (key, label) => choice(key, label, null, (event) => change({ [key]: event.target.checked && 1 }));
  const options = h("div.heading", {}, h("div.rows", {}, option("flatten", "Flatten everything inside"), option("types", "Find types")));
  const cut = hasMore && h("p.soft", {}, `Only the nearest ${columns.length} columns are offered; the command can name any.`);
  made.element = h("div", {}, Object.entries(GROUPS).map(group), cut, options);
  return made;
}

/** With no column named, a table has the default ones, unless it is flattened. */
function ticked({ table, columns }) {
  return table.column.length || table.flatten ? table.column : columns.filter((c) => c.is_default).map((c) => c.column);
}

function refresh(made) {
  const on = new Set([...ticked(made), made.table.flatten && "flatten", made.table.types && "types"]);
  for (const [key, box] of made.boxes) box.checked = on.has(key);
}

function code({ command, python }) {
  const line = (label, text) => {
    const source = h("pre", {}, text);
    // The clipboard is not offered to a page on another host without TLS; the selection still is.
    const copy = () => {
      getSelection().selectAllChildren(source);
      navigator.clipboard?.writeText(text);
    };
    return [h("span.soft", {}, label), source, h("button", { type: "button", "aria-label": `Copy ${label}`, onclick: copy }, "Copy")];
  };
  return h("div.code", {}, line("Command", command), line("Python", python));
}

export async function tableView(state, job, paths) {
  const rows = state.get("rows");
  if (!rows) {
    const likely = recordLinks(paths, (path) => ({ view: "table", rows: path.xpath }));
    return [h("p.soft", {}, "Pick what makes a row: click an element in the outline, or one of these."), likely];
  }
  const table = { rows, column: state.getAll("column"), flatten: state.get("flatten"), types: state.get("types") };
  if (picker?.rows !== rows) picker = makePicker(rows, await job.ask("columns", { rows }));
  const made = Object.assign(picker, { table });
  refresh(made);
  try {
    const answer = await job.ask("table", { ...table, limit: PREVIEW });
    const title = h("h2", {}, "Preview ", h("span.count", {}, answer.has_more && `the first ${PREVIEW} rows`));
    return [made.element, h("div.heading", {}, title, downloads(table, answer)), grid("Preview", answer), warnings(answer.warnings, answer.notes), code(answer)];
  } catch (error) {
    return [made.element, failure(error)];
  }
}
