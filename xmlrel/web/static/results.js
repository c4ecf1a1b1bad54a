// One result: where it is, and what it holds.

import { address } from "./address.js";
import { h } from "./dom.js";
import { trail } from "./parts.js";
import { xml } from "./xml.js";

export function result(item, ...content) {
  const steps = item.trail.map(({ name, xpath }) => [name, address({ view: "query", xpath, document: item.document })]);
  return h("article.result", {}, h("header", {}, trail(steps), h("span.document", {}, item.document)), content);
}

export function node(item) {
  const isBare = item.kind === "attribute" || item.kind === "text";
  const content = isBare ? h("div.xml", {}, h("div.line", {}, item.xml)) : xml(item.xml);
  return result(item, content, item.is_cut && h("p.soft", {}, "Only the start is shown. Ask for its children to see the rest."));
}
