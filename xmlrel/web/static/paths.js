// The store's paths as a tree, with the number of nodes at and under each.

/** `listed` has parents before their children. Samples are null until they are read. */
export function link(listed) {
  const root = { children: [], total: 0, depth: -1 };
  const [byId, byXPath, named] = [new Map(), new Map(), new Map()];
  for (const path of listed) {
    Object.assign(path, { label: path.name, parent: byId.get(path.parent) ?? root, children: [], total: path.count, samples: null });
    path.parent.children.push(path);
    byId.set(path.id, path);
    byXPath.set(path.xpath, path);
    if (!named.has(path.label)) named.set(path.label, []);
    named.get(path.label).push(path);
  }
  for (const path of listed.toReversed()) path.parent.total += path.total;
  return { root, all: listed, byXPath, named };
}

export function lineage(path) {
  const found = [];
  for (; path.parent; path = path.parent) found.push(path);
  return found.reverse();
}

/** The repeated elements that hold the most, which are the likeliest rows of a table. */
export function records(paths, most) {
  const repeated = paths.all.filter((path) => path.count > 1 && path.children.length && (path.occurs.endsWith("+") || !path.depth));
  return repeated.sort((a, b) => b.total - a.total).slice(0, most);
}
