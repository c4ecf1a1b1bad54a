// Links to whole results. The browser streams them to disk itself.

import { endpoint } from "./api.js";
import { h } from "./dom.js";

const FORMAT_NAMES = { csv: "CSV", jsonl: "JSON Lines", parquet: "Parquet" };

/** Return a link for each format, given the parameters and the answer of the job `sql` or `table`. */
export function downloadLinks(parameters, { has_arrow: hasArrow }) {
  const link = ([format, name]) => {
    if (format === "parquet" && !hasArrow) return h("span.soft", {}, "Parquet needs xmlrel[arrow]");
    // Without `download`, a reply that is an error would take the place of the page.
    return h("a.button", { href: endpoint("download", { ...parameters, format }), download: true }, name);
  };
  return [h("span.soft", {}, "Download"), Object.entries(FORMAT_NAMES).map(link)];
}
