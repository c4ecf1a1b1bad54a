// Serialised XML as coloured, foldable lines. The text may have been cut anywhere, so it is scanned, not parsed.

import { h, setChildren } from "./dom.js";
import { counted } from "./format.js";

/** Each kind of token also ends at the end of the text. */
const TOKEN_KINDS = {
  comment: /<!--[^]*?(?:-->|$)/,
  cdata: /<!\[CDATA\[[^]*?(?:\]\]>|$)/,
  instruction: /<\?[^]*?(?:\?>|$)/,
  tag: /<(?:"[^"]*"?|'[^']*'?|[^>"'])*>?/,
  text: /[^<]+/,
};
const TOKEN = new RegExp(Object.values(TOKEN_KINDS).map((kind) => kind.source).join("|"), "g");
const TAG_OPENING = /^<\/?[^\s/>]*/;
const LEADING_DECLARATIONS = /^(?:\s+xmlns(?::[^\s=]+)?="[^"]*")*/;
const ATTRIBUTE = /([^\s=]+=)("[^"]*"?|'[^']*'?)/;
/** Splitting at ATTRIBUTE gives these in turn: what lies between attributes, a name, and a value. */
const ATTRIBUTE_PART_TAGS = [null, "span.attribute", "span.value"];

const MAX_LINES_AT_START = 24;
const CHILDREN_PER_CLICK = 100;
const MIN_FOLDED_DECLARATION_CHARACTERS = 60;
const MIN_FOLDABLE_TEXT_CHARACTERS = 200;

export function foldableXml(text) {
  const tokens = text.match(TOKEN) ?? [];
  const root = buildTree(tokens);
  unfoldTopLevels(root);
  return h("div.xml", {}, lines(tokens, root.children));
}

function isBlank(token) {
  return /^[ \t\r\n]*$/.test(token);
}

function isText(token) {
  return !token.startsWith("<") || token.startsWith("<![CDATA[");
}

function isStartTag(token) {
  return /^<[^!?/]/.test(token) && !token.endsWith("/>");
}

/** Return a node that spans the tokens from `first` to `last`. */
function newNode(first, last) {
  return { first, last, children: [], hasText: false, hasEndTag: false, isUnfolded: false };
}

/** Return a node whose children are the nodes at the top of some tokens. Blank text makes no node. */
function buildTree(tokens) {
  const lastToken = tokens.length - 1;
  const root = newNode(0, lastToken);
  const openElements = [root];
  for (const [index, token] of tokens.entries()) {
    const parent = openElements.at(-1);
    if (token.startsWith("</") && parent !== root) {
      parent.last = index;
      parent.hasEndTag = true;
      openElements.pop();
    } else if (isStartTag(token)) {
      const element = newNode(index, lastToken); // It goes on to the end, if its end tag was cut off.
      parent.children.push(element);
      openElements.push(element);
    } else if (!isBlank(token)) {
      parent.children.push(newNode(index, index));
      if (isText(token)) parent.hasText = true;
    }
  }
  return root;
}

/** Unfold nodes level by level, until about a screenful shows. */
function unfoldTopLevels(root) {
  const queue = [...root.children];
  let lineCount = 0;
  for (const node of queue) {
    const addedLines = node.hasText ? 0 : node.children.length; // Content with text stays on its element's line.
    if (lineCount > 0 && addedLines > 0 && lineCount + addedLines > MAX_LINES_AT_START) continue;
    node.isUnfolded = true;
    lineCount += addedLines;
    if (node.hasText) continue;
    for (const child of node.children) queue.push(child);
  }
}

/** Return the lines of some nodes from `start` on, and a button for more if there are many. */
function lines(tokens, nodes, start = 0) {
  const end = start + CHILDREN_PER_CLICK;
  const shown = nodes.slice(start, end).map((node) => line(tokens, node));
  if (end >= nodes.length) return shown;
  const showMore = (event) => event.target.replaceWith(...lines(tokens, nodes, end));
  return [...shown, h("button.more", { type: "button", onclick: showMore }, `${nodes.length - end} more`)];
}

function line(tokens, node) {
  const holdsOnlyText = node.hasText && node.children.length === 1;
  const isShort = holdsOnlyText && tokens[node.first + 1].length < MIN_FOLDABLE_TEXT_CHARACTERS;
  if (node.children.length > 0 && !isShort) return foldableLine(tokens, node);
  return h("div.line", {}, tokens.slice(node.first, node.last + 1).map(colouredToken));
}

function foldableLine(tokens, node) {
  const startTag = tokens[node.first];
  const name = startTag.match(/[^\s<>]+/)?.[0];
  const body = h("span");
  const onclick = () => setUnfolded(!node.isUnfolded);
  const foldButton = h("button.twist", { type: "button", "aria-label": `Fold ${name}`, onclick });

  function content() {
    if (!node.isUnfolded) {
      const label = node.hasText ? "…" : counted(node.children.length, "node");
      return h("span.folded", { onclick: () => setUnfolded(true) }, label);
    }
    if (!node.hasText) return h("div.inside", {}, lines(tokens, node.children));
    const contentEnd = node.hasEndTag ? node.last : node.last + 1;
    return tokens.slice(node.first + 1, contentEnd).map(colouredToken);
  }

  function setUnfolded(isUnfolded) {
    node.isUnfolded = isUnfolded;
    foldButton.setAttribute("aria-expanded", isUnfolded);
    setChildren(body, content());
  }

  setUnfolded(node.isUnfolded);
  const endTag = node.hasEndTag && colouredToken(tokens[node.last]);
  return h("div.line", {}, foldButton, colouredToken(startTag), body, endTag);
}

function colouredToken(token) {
  if (isText(token)) return token;
  if (/^<[!?]/.test(token)) return h("span.comment", {}, token);
  const [opening] = token.match(TAG_OPENING);
  const rest = token.slice(opening.length);
  const [declarations] = rest.match(LEADING_DECLARATIONS);
  if (declarations.length < MIN_FOLDED_DECLARATION_CHARACTERS) {
    return h("span.tag", {}, opening, colouredAttributes(rest));
  }
  // Every result repeats the namespace declarations in scope, which would bury what it holds.
  const onclick = (event) => event.target.replaceWith(h("span", {}, colouredAttributes(declarations)));
  const unfold = h("button.more", { type: "button", title: "Show the namespace declarations", onclick }, "xmlns…");
  return h("span.tag", {}, opening, unfold, colouredAttributes(rest.slice(declarations.length)));
}

function colouredAttributes(text) {
  return text.split(ATTRIBUTE).map((part, index) => {
    const tag = ATTRIBUTE_PART_TAGS[index % ATTRIBUTE_PART_TAGS.length];
    return tag ? h(tag, {}, part) : part;
  });
}
