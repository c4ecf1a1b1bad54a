// Links to whole results. The browser streams them to disk itself.

import { endpoint } from "./api.js";
import { h } from "./dom.js";

const FORMATS = { csv: "CSV", jsonl: "JSON Lines", parquet: "Parquet" };

export const downloads = (parameters) => [
  h("span.soft", {}, "Download"),
  Object.entries(FORMATS).map(([format, name]) => h("a.button", { href: endpoint("download", { ...parameters, format }) }, name)),
];
