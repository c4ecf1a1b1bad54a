// The answer to an XPath, a page at a time.

import { address, offsetOf } from "./address.js";
import { $, fill, h, number } from "./dom.js";
import { failure, later, pager, warnings } from "./parts.js";
import { node } from "./results.js";

const PAGE = 20;

/** The server counts code points, and the box counts UTF-16 units. */
function markInBox(error, xpath) {
  const box = $("query-box");
  if (error.position == null || box.value !== xpath) return;
  const upTo = (position) => [...xpath].slice(0, position).join("").length;
  box.setAttribute("aria-invalid", "true");
  box.setSelectionRange(upTo(error.position), upTo(error.position + 1));
}

function plan(job, request) {
  const body = h("div");
  const describe = (answer) => [h("pre", {}, answer.plan), answer.sql && !answer.plan.includes(answer.sql) && h("pre", {}, answer.sql)];
  const ontoggle = () => body.firstChild || fill(body, later(job, job.ask("plan", request, { isTimed: false }).then(describe)));
  return h("details.plan", { ontoggle }, h("summary", {}, "Plan"), body);
}

/** The first page does not wait for the count. */
function total(job, request) {
  const element = h("span");
  job.ask("count", request, { isTimed: false }).then(
    ({ count }) => fill(element, ` of ${number(count)}`),
    () => fill(element, " of more"),
  );
  return element;
}

export async function queryView(state, job) {
  const request = { xpath: state.get("xpath"), document: state.get("document") };
  if (!request.xpath) return h("p.soft", {}, "Type an expression above and press Enter. Tab completes a name.");
  let answer;
  try {
    answer = await job.ask("query", { ...request, offset: offsetOf(state), limit: PAGE });
  } catch (error) {
    markInBox(error, request.xpath);
    return [failure(error), error.position == null && plan(job, request)];
  }
  const everywhere = h("a", { href: address({ view: "query", xpath: request.xpath }) }, "Ask all documents");
  const notes = [request.document && h("p.soft", {}, `In ${request.document} only. `, everywhere), warnings(answer.warnings, answer.hints)];
  if (answer.kind === "scalar") return [notes, h("pre.scalar", {}, answer.value), h("p.soft", {}, answer.type), plan(job, request)];
  const { items } = answer;
  const isNodes = answer.kind === "nodes";
  const pages = pager(answer, items.length, PAGE, isNodes && answer.has_more && total(job, request));
  const hasRows = isNodes && items[0]?.kind === "element" && !request.document;
  const table = hasRows && h("a.button", { href: address({ view: "table", rows: request.xpath }) }, "Make a table");
  const value = (text) => h("article.result", {}, h("div.xml", {}, h("div.line", {}, text)));
  return [notes, h("div.heading", {}, pages, table), plan(job, request), items.map(isNodes ? node : value)];
}
