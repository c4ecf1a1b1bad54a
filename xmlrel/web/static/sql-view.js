// The SQL view: the rows of a statement, a page at a time.

import { addressOf, offsetOf } from "./address.js";
import { h } from "./dom.js";
import { downloadLinks } from "./downloads.js";
import { grid, pager, warnings } from "./widgets.js";

const PAGE_SIZE = 50;
const EXAMPLE_SQL = "SELECT name, type, sql FROM sqlite_schema WHERE type IN ('table', 'view')";

export async function sqlView(state, requests) {
  const sql = state.get("sql");
  if (!sql) {
    const example = h("a", { href: addressOf({ view: "sql", sql: EXAMPLE_SQL }) }, "List its tables and views");
    return h("p.soft", {}, "The store is open for reading only. ", example);
  }
  const answer = await requests.fetch("sql", { sql, offset: offsetOf(state), limit: PAGE_SIZE });
  return [
    warnings(answer.warnings),
    h("div.heading", {}, pager(answer, answer.rows.length, PAGE_SIZE), downloadLinks({ sql }, answer)),
    grid("Result", answer),
  ];
}
