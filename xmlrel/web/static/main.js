// Starts the page, and draws the view that the address names.

import { current, go } from "./address.js";
import { ask } from "./api.js";
import { complete } from "./completion.js";
import { $, counted, fill } from "./dom.js";
import { Job } from "./job.js";
import { Outline } from "./outline.js";
import { failure } from "./parts.js";
import { pathView } from "./path-view.js";
import { link, records } from "./paths.js";
import { queryView } from "./query-view.js";
import { searchView } from "./search-view.js";
import { sqlView } from "./sql-view.js";
import { tableView } from "./table-view.js";
import { offerThemes } from "./theme.js";

const VIEWS = { path: pathView, query: queryView, table: tableView, search: searchView, sql: sqlView };
/** The key in the address of what each view's box holds. */
const BOXES = { query: "xpath", table: "rows", search: "words", sql: "sql" };

let job = new Job();
let outline = null;
let shown = null;

function showFrame(name, state) {
  for (const tab of $("tabs").children) {
    const isShown = tab.dataset.view === name;
    tab.setAttribute("aria-current", isShown ? "page" : "false");
    // A tab leads back to where it was left.
    if (isShown) tab.href = location.hash || "#";
  }
  for (const view of ["table", "search", "sql"]) $(`${view}-form`).hidden = view !== name;
  $("query-box").removeAttribute("aria-invalid");
  if (name in BOXES) $(`${name}-box`).value = state.get(BOXES[name]) ?? "";
  if (name !== shown && (name === "search" || name === "sql")) $(`${name}-box`).focus();
  if (name !== shown) fill($("view"));
  shown = name;
}

/** Elements that are shown already stay in place, and so keep their focus and scrolling. */
function showContent(content) {
  const view = $("view");
  const focused = view.contains(document.activeElement) && document.activeElement.id;
  const [first, ...rest] = [content].flat(Infinity).filter(Boolean);
  if (first === view.firstChild) {
    while (first.nextSibling) first.nextSibling.remove();
    view.append(...rest);
  } else fill(view, first, rest);
  view.classList.remove("stale");
  if (focused) $(focused)?.focus();
}

async function show() {
  const state = current();
  const name = Object.hasOwn(VIEWS, state.get("view")) ? state.get("view") : "path";
  job.end();
  const mine = (job = new Job());
  showFrame(name, state);
  $("view").classList.add("stale");
  const draw = async () => {
    const paths = await loading;
    if (!mine.isCurrent) return [];
    outline.select(paths.byXPath.get(state.get("path") ?? state.get("rows")));
    return VIEWS[name](state, mine, paths);
  };
  await mine.track(draw().catch(failure).then((content) => mine.isCurrent && showContent(content)));
}

function choose(path) {
  if (shown !== "table") return go({ path: path.xpath });
  go({ view: "table", rows: (path.kind === "attribute" ? path.parent : path).xpath });
}

async function load() {
  const store = await ask("outline");
  const paths = link(store.paths);
  document.title = `${store.store} · xmlrel`;
  fill($("store"), `${store.store} · ${counted(store.documents, "document")}`);
  $("query-box").placeholder = `//${records(paths, 1)[0]?.label ?? "*"}`;
  outline = new Outline(paths, choose);
  complete($("query-box"), $("names"), paths);
  return paths;
}

function listen() {
  for (const [view, key] of Object.entries(BOXES)) {
    $(`${view}-form`).addEventListener("submit", (event) => {
      event.preventDefault();
      go({ view, [key]: $(`${view}-box`).value });
    });
  }
  $("query-box").addEventListener("input", (event) => event.target.removeAttribute("aria-invalid"));
  $("sql-box").addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    $("sql-form").requestSubmit();
  });
  $("stop").addEventListener("click", () => job.stop());
  addEventListener("keydown", (event) => {
    if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "Escape") job.stop();
    if (event.key !== "/" || event.target.matches("textarea, input:not([type=checkbox])")) return;
    event.preventDefault();
    $("query-box").focus();
  });
  addEventListener("hashchange", show);
  addEventListener("pagehide", () => job.stop());
}

const loading = load();
listen();
show();
offerThemes();
