// The Results view: the answer to an XPath, a page at a time.

import { addressOf, offsetOf } from "./address.js";
import { byId, h, setChildren } from "./dom.js";
import { formatNumber } from "./format.js";
import { nodeResult, valueResult } from "./results.js";
import { errorMessage, pager, placeholder, warnings } from "./widgets.js";

const PAGE_SIZE = 20;

export async function queryView(state, requests) {
  const query = { xpath: state.get("xpath"), document: state.get("document") };
  if (!query.xpath) return h("p.soft", {}, "Type an expression above and press Enter. Tab completes a name.");
  const plan = planDetails(requests, query);
  let answer;
  try {
    answer = await requests.fetch("query", { ...query, offset: offsetOf(state), limit: PAGE_SIZE });
  } catch (error) {
    if (error.position == null) return [errorMessage(error), plan];
    markErrorInBox(error.position, query.xpath);
    return errorMessage(error);
  }

  const notes = [Boolean(query.document) && oneDocumentNote(query), warnings(answer.warnings, answer.hints)];
  if (answer.kind === "scalar") return [notes, h("pre.scalar", {}, answer.value), h("p.soft", {}, answer.type), plan];
  const areNodes = answer.kind === "nodes";
  const total = areNodes && answer.has_more && totalCount(requests, query);
  const canBeRows = areNodes && answer.items[0]?.kind === "element" && !query.document;
  const tableAddress = addressOf({ view: "table", rows: query.xpath });
  const tableLink = canBeRows && h("a.button", { href: tableAddress }, "Make a table");
  const heading = h("div.heading", {}, pager(answer, answer.items.length, PAGE_SIZE, total), tableLink);
  return [notes, heading, plan, answer.items.map(areNodes ? nodeResult : valueResult)];
}

/** Select the offending character in the XPath box, unless the user has typed on. */
function markErrorInBox(position, xpath) {
  const box = byId("query-box");
  if (box.value !== xpath) return;
  // The server counts code points, and the box counts UTF-16 units.
  const unitsBefore = (codePoints) => [...xpath].slice(0, codePoints).join("").length;
  box.setAttribute("aria-invalid", "true");
  box.setSelectionRange(unitsBefore(position), unitsBefore(position + 1));
}

function oneDocumentNote(query) {
  const link = h("a", { href: addressOf({ view: "query", xpath: query.xpath }) }, "Ask all documents");
  return h("p.soft", {}, `In ${query.document} only. `, link);
}

/** Return a folded section that fetches the query's plan when it is first opened. */
function planDetails(requests, query) {
  const body = h("div");
  const planText = ({ plan, sql }) => {
    const lacksSql = Boolean(sql) && !plan.includes(sql);
    return [h("pre", {}, plan), lacksSql && h("pre", {}, sql)];
  };
  const ontoggle = () => {
    if (body.hasChildNodes()) return;
    const content = requests.fetch("plan", query, { isTimed: false }).then(planText);
    setChildren(body, placeholder(requests, content));
  };
  return h("details.plan", { ontoggle }, h("summary", {}, "Plan"), body);
}

/** Return an element that shows the number of results once they are counted, so the first page does not wait. */
function totalCount(requests, query) {
  const element = h("span");
  requests.fetch("count", query, { isTimed: false }).then(
    ({ count }) => setChildren(element, ` of ${formatNumber(count)}`),
    () => setChildren(element, " of more"),
  );
  return element;
}
