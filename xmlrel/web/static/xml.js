// Serialised XML as coloured, foldable lines. The text may have been cut anywhere, so it is scanned, not parsed.

import { counted, fill, h } from "./dom.js";

const TOKEN = /<!--[^]*?(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<\?[^]*?(?:\?>|$)|<(?:"[^"]*"?|'[^']*'?|[^>"'])*>?|[^<]+/g;
const OPEN_LINES = 24;
const AT_ONCE = 100;
const LONGEST_DECLARATIONS = 60;

const isBlank = (token) => /^[ \t\r\n]*$/.test(token);
const isText = (token) => token[0] !== "<" || token.startsWith("<![CDATA[");

/** Each item spans the tokens from `first` to `last`. One with `words` has text among its children. */
function nest(tokens) {
  const open = [{ children: [] }];
  tokens.forEach((token, index) => {
    const parent = open.at(-1);
    if (token.startsWith("</") && open.length > 1) Object.assign(open.pop(), { last: index, closed: true });
    else if (!isBlank(token)) {
      const item = { first: index, last: index, children: [] };
      parent.children.push(item);
      if (isText(token)) parent.words = true;
      else if (/^<[^!?/]/.test(token) && !token.endsWith("/>")) open.push(Object.assign(item, { last: tokens.length - 1 }));
    }
  });
  return open[0];
}

function colour(token) {
  if (isText(token)) return token;
  if (/^<[!?]/.test(token)) return h("span.comment", {}, token);
  const [name] = token.match(/^<\/?[^\s/>]*/);
  const rest = token.slice(name.length);
  // Every result repeats the declarations in scope, which would bury what it holds.
  const [declarations] = rest.match(/^(?:\s+xmlns(?::[^\s=]+)?="[^"]*")*/);
  if (declarations.length < LONGEST_DECLARATIONS) return h("span.tag", {}, name, attributes(rest));
  const onclick = (event) => event.target.replaceWith(h("span", {}, attributes(declarations)));
  const folded = h("button.more", { type: "button", title: "Show the namespace declarations", onclick }, "xmlns…");
  return h("span.tag", {}, name, folded, attributes(rest.slice(declarations.length)));
}

function attributes(text) {
  const paint = (part, index) => (index % 3 ? h(index % 3 === 1 ? "span.attribute" : "span.value", {}, part) : part);
  return text.split(/([^\s=]+=)("[^"]*"?|'[^']*'?)/).map(paint);
}

/** Open items level by level until about a screenful shows. */
function unfoldFirst(root) {
  const queue = [...root.children];
  let lines = 0;
  for (const item of queue) {
    const cost = item.words ? 0 : item.children.length;
    if (lines && cost && lines + cost > OPEN_LINES) continue;
    item.open = true;
    lines += cost;
    if (cost) for (const child of item.children) queue.push(child);
  }
}

function lines(tokens, items, start = 0) {
  const left = items.length - start - AT_ONCE;
  const more = (event) => event.target.replaceWith(...lines(tokens, items, start + AT_ONCE));
  const shown = items.slice(start, start + AT_ONCE).map((item) => line(tokens, item));
  return left > 0 ? [...shown, h("button.more", { type: "button", onclick: more }, `${left} more`)] : shown;
}

function line(tokens, item) {
  const span = (first, last) => tokens.slice(first, last + 1).map(colour);
  const short = item.words && item.children.length === 1 && tokens[item.first + 1].length < 200;
  if (!item.children.length || short) return h("div.line", {}, span(item.first, item.last));
  const body = h("span");
  const name = tokens[item.first].match(/[^\s<>]+/)?.[0];
  const fold = h("button.twist", { type: "button", "aria-label": `Fold ${name}`, onclick: () => show(!item.open) });
  function show(open) {
    item.open = open;
    fold.setAttribute("aria-expanded", open);
    const label = item.words ? "…" : counted(item.children.length, "node");
    if (!open) fill(body, h("span.folded", { onclick: () => show(true) }, label));
    else if (item.words) fill(body, span(item.first + 1, item.closed ? item.last - 1 : item.last));
    else fill(body, h("div.inside", {}, lines(tokens, item.children)));
  }
  show(Boolean(item.open));
  return h("div.line", {}, fold, colour(tokens[item.first]), body, item.closed && colour(tokens[item.last]));
}

export function xml(text) {
  const tokens = text.match(TOKEN) ?? [];
  const root = nest(tokens);
  unfoldFirst(root);
  return h("div.xml", {}, lines(tokens, root.children));
}
