// The Search view: words found in the text, best first.

import { offsetOf } from "./address.js";
import { h } from "./dom.js";
import { locatedResult } from "./results.js";
import { pager, warnings } from "./widgets.js";

const PAGE_SIZE = 20;

export async function searchView(state, requests) {
  const words = state.get("words");
  if (!words) return h("p.soft", {}, "Finds words and quoted phrases in all the text, across markup, best first.");
  const answer = await requests.fetch("search", { words, offset: offsetOf(state), limit: PAGE_SIZE });
  const hits = answer.items;
  return [warnings(answer.warnings, answer.notes), pager(answer, hits.length, PAGE_SIZE), hits.map(hitResult)];
}

function hitResult(hit) {
  // Every second part of a snippet is a word that was found.
  const snippet = hit.parts.map((part, index) => (index % 2 === 1 ? h("mark", {}, part) : part));
  return locatedResult(hit, h("p", {}, snippet));
}
