// Links to whole results. The browser streams them to disk itself.

import { endpoint } from "./api.js";
import { h } from "./dom.js";

const FORMATS = { csv: "CSV", jsonl: "JSON Lines", parquet: "Parquet" };

/** Without `download`, a reply that is an error would take the place of the page. */
export const downloads = (parameters, { has_arrow: hasArrow }) => [
  h("span.soft", {}, "Download"),
  Object.entries(FORMATS).map(([format, name]) =>
    format === "parquet" && !hasArrow
      ? h("span.soft", {}, "Parquet needs xmlrel[arrow]")
      : h("a.button", { href: endpoint("download", { ...parameters, format }), download: true }, name),
  ),
];
