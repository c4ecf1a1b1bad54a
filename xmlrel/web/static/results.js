// One result of a query or a search: where it is, and what it holds.

import { addressOf } from "./address.js";
import { h } from "./dom.js";
import { trail } from "./widgets.js";
import { foldableXml } from "./xml.js";

/** Return some content under a header that says where a node of an answer is. */
export function locatedResult(node, ...content) {
  const link = ({ name, xpath }) => ({ name, href: addressOf({ view: "query", xpath, document: node.document }) });
  const header = h("header", {}, trail(node.trail.map(link)), h("span.document", {}, node.document));
  return h("article.result", {}, header, content);
}

export function nodeResult(node) {
  const isPlainText = node.kind === "attribute" || node.kind === "text";
  const cutNote = node.is_cut && h("p.soft", {}, "Only the start is shown. Ask for its children to see the rest.");
  return locatedResult(node, isPlainText ? plainText(node.xml) : foldableXml(node.xml), cutNote);
}

export function valueResult(text) {
  return h("article.result", {}, plainText(text));
}

function plainText(text) {
  return h("div.xml", {}, h("div.line", {}, text));
}
