// The rows of an SQL statement.

import { address, offsetOf } from "./address.js";
import { h } from "./dom.js";
import { downloads } from "./downloads.js";
import { grid, pager, warnings } from "./parts.js";

const PAGE = 50;
const EXAMPLE = "SELECT name, type, sql FROM sqlite_schema WHERE type IN ('table', 'view')";

export async function sqlView(state, job) {
  const sql = state.get("sql");
  if (!sql) return h("p.soft", {}, "The store is open for reading only. ", h("a", { href: address({ view: "sql", sql: EXAMPLE }) }, "List its tables and views"));
  const answer = await job.ask("sql", { sql, offset: offsetOf(state), limit: PAGE });
  return [warnings(answer.warnings), h("div.heading", {}, pager(answer, answer.rows.length, PAGE), downloads({ sql }, answer)), grid("Result", answer)];
}
