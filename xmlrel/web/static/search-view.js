// Words found in the text, best first.

import { offsetOf } from "./address.js";
import { h } from "./dom.js";
import { pager, warnings } from "./parts.js";
import { result } from "./results.js";

const PAGE = 20;

export async function searchView(state, job) {
  const words = state.get("words");
  if (!words) return h("p.soft", {}, "Finds words and quoted phrases in all the text, across markup, best first.");
  const answer = await job.ask("search", { words, offset: offsetOf(state), limit: PAGE });
  const hit = (item) => result(item, h("p", {}, item.parts.map((part, index) => (index % 2 ? h("mark", {}, part) : part))));
  return [warnings(answer.warnings, answer.notes), pager(answer, answer.items.length, PAGE), answer.items.map(hit)];
}
