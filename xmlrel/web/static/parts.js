// Pieces that several views share.

import { current, go } from "./address.js";
import { fill, h, number } from "./dom.js";

const TRAIL_ENDS = 5;

export const warnings = (...lists) => [...new Set(lists.flat())].filter(Boolean).map((text) => h("p.warning", {}, text));

/** The message, and under it the expression with the offending character marked. */
export function failure(error) {
  if (error.name === "AbortError") return h("p.warning", {}, "Stopped.");
  const characters = [...(error.xpath ?? "")];
  const at = error.position;
  const isPlaced = at != null && characters.length > 0;
  const marked = isPlaced && [characters.slice(0, at).join(""), h("mark", {}, characters[at] ?? " "), characters.slice(at + 1).join("")];
  return h("div.error", { role: "alert" }, error.message, isPlaced && h("pre", {}, marked));
}

/** An element that fills itself when its content arrives, so a slow part holds up no other. */
export function later(job, content) {
  const holder = h("div", {}, h("p.soft", {}, "Reading…"));
  job.track(content.then((parts) => fill(holder, parts), (error) => fill(holder, failure(error))));
  return holder;
}

/** Links from the root down, given as [name, address]. The middle of a long trail unfolds on request. */
export function trail(steps, tag = "span") {
  const links = (some) => some.map(([name, href]) => [h("wbr"), h("span.slash", {}, "/"), h("a", { href }, name)]);
  const element = h(`${tag}.trail`);
  if (steps.length <= 3 * TRAIL_ENDS) return fill(element, links(steps));
  const rest = h("button.more", { type: "button", onclick: () => fill(element, links(steps)) }, `${steps.length - 2 * TRAIL_ENDS} more`);
  return fill(element, links(steps.slice(0, TRAIL_ENDS)), rest, links(steps.slice(-TRAIL_ENDS)));
}

export function pager({ offset, has_more: hasMore }, shown, size, total = null) {
  const turn = (from) => () => go({ ...Object.fromEntries(current()), from });
  const range = shown ? `${number(offset + 1)}–${number(offset + shown)}` : "No results";
  return h(
    "div.pager",
    {},
    (offset > 0 || hasMore) && [
      h("button", { id: "previous", type: "button", disabled: !offset, onclick: turn(Math.max(0, offset - size)) }, "Previous"),
      h("button", { id: "next", type: "button", disabled: !hasMore, onclick: turn(offset + size) }, "Next"),
    ],
    h("span.soft", {}, range, shown > 0 && (hasMore ? total : ` of ${number(offset + shown)}`)),
  );
}

export function grid(label, { columns, rows }) {
  const isNumber = (cell) => cell == null || /^-?\d+(\.\d+)?(e[-+]?\d+)?$/i.test(cell);
  const kinds = columns.map((_, index) => (rows.every((row) => isNumber(row[index])) ? ".numeric" : ""));
  const cell = (text, index) => h(`td${kinds[index]}`, { title: text?.length > 30 && text }, text ?? h("span.soft", { title: "null" }, "–"));
  const head = h("tr", {}, columns.map((name, index) => h(`th${kinds[index]}`, { scope: "col", title: name }, name)));
  const table = h("table", {}, h("thead", {}, head), h("tbody", {}, rows.map((row) => h("tr", {}, row.map(cell)))));
  return h("div.grid", { role: "region", "aria-label": label, tabindex: 0 }, table);
}
