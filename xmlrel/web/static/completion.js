// Completing the name before the caret from the names in the store.

import { h, setChildren } from "./dom.js";
import { formatNumber } from "./format.js";

const NAME = "[\\p{L}_][\\p{L}\\p{M}\\p{N}_.:-]*";
const PARTIAL_NAME_AT_END = new RegExp(`@?(?:${NAME})?$`, "u");
/** A step's name, and then either its predicates and a slash, or the opening of a predicate. */
const PARENT_STEP_AT_END = new RegExp(`(${NAME})(?:(?:\\[[^\\][]*\\])*/|\\[)$`, "u");
const STRING_LITERAL = /"[^"]*"|'[^']*'/g;
const MAX_SUGGESTIONS = 12;
const KEYS_THAT_CLOSE = ["Enter", "ArrowLeft", "ArrowRight", "Home", "End"];
const NO_SUGGESTIONS = { typedLength: 0, names: [] };
const NONE_CHOSEN = -1;

function withoutAxis(step) {
  return step.split("::").at(-1);
}

/** Return the names that could complete an XPath, commonest first, and how many typed characters they replace. */
function suggestionsFor(paths, xpath) {
  const withoutStrings = xpath.replace(STRING_LITERAL, "0");
  const typed = withoutAxis(withoutStrings.match(PARTIAL_NAME_AT_END)[0]);
  const beforeName = withoutStrings.slice(0, withoutStrings.length - typed.length);
  const isInString = /["']/.test(withoutStrings);
  const isVariable = beforeName.endsWith("$");
  const isAtName = typed !== "" || /[/[]$/.test(beforeName);
  if (isInString || isVariable || !isAtName) return NO_SUGGESTIONS;

  const prefix = typed.toLowerCase();
  const counts = new Map();
  for (const { name, count } of pathsAfter(paths, beforeName)) {
    if (name.toLowerCase().startsWith(prefix)) counts.set(name, (counts.get(name) ?? 0) + count);
  }
  if (counts.size === 1) counts.delete(typed); // A name that is complete needs no suggestion.
  const names = [...counts].map(([name, count]) => ({ name, count }));
  names.sort((a, b) => b.count - a.count);
  return { typedLength: typed.length, names: names.slice(0, MAX_SUGGESTIONS) };
}

/** Return the paths that the next step of an XPath could name: the children of the step before, or else all. */
function pathsAfter(paths, xpath) {
  if (xpath === "/") return paths.root.children;
  const [, parentStep] = xpath.match(PARENT_STEP_AT_END) ?? [];
  const parents = parentStep && paths.byName.get(withoutAxis(parentStep));
  return parents ? parents.flatMap((parent) => parent.children) : paths.all;
}

/**
 * Offer names in `listBox` while an XPath is typed into `input`.
 *
 * Enter takes a name only after an arrow key has chosen it, so it otherwise runs what was typed.
 */
export function enableCompletion(input, listBox, paths) {
  let suggestions = NO_SUGGESTIONS;
  let chosen = NONE_CHOSEN;

  function option({ name, count }, index) {
    const onmousedown = (event) => {
      event.preventDefault(); // So the input keeps the focus.
      accept(index);
    };
    const attributes = { id: `name-${index}`, role: "option", "aria-selected": String(index === chosen), onmousedown };
    return h("li", attributes, h("span", {}, name), h("span.count", {}, formatNumber(count)));
  }

  function show(newSuggestions, newChosen = NONE_CHOSEN) {
    suggestions = newSuggestions;
    chosen = newChosen;
    setChildren(listBox, suggestions.names.map(option));
    listBox.hidden = suggestions.names.length === 0;
    input.setAttribute("aria-expanded", !listBox.hidden);
    if (chosen === NONE_CHOSEN) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", `name-${chosen}`);
  }

  function suggest() {
    show(suggestionsFor(paths, input.value.slice(0, input.selectionStart)));
  }

  function close() {
    show(NO_SUGGESTIONS);
  }

  function accept(index) {
    const caret = input.selectionStart;
    input.setRangeText(suggestions.names[index].name, caret - suggestions.typedLength, caret, "end");
    close();
  }

  /** Act on a key while the list is open. Return whether the key is used up. */
  function handleKeyInList({ key, shiftKey }) {
    const count = suggestions.names.length;
    const chosenOrFirst = Math.max(chosen, 0);
    if (key === "ArrowDown") {
      show(suggestions, (chosen + 1) % count);
    } else if (key === "ArrowUp") {
      show(suggestions, (chosenOrFirst + count - 1) % count);
    } else if (key === "Escape") {
      close();
    } else if ((key === "Tab" && !shiftKey) || (key === "Enter" && chosen !== NONE_CHOSEN)) {
      accept(chosenOrFirst);
    } else {
      if (KEYS_THAT_CLOSE.includes(key)) close();
      return false;
    }
    return true;
  }

  input.addEventListener("input", suggest);
  input.addEventListener("blur", close);
  input.addEventListener("click", close);
  input.addEventListener("keydown", (event) => {
    if (event.isComposing) return;
    if (suggestions.names.length === 0) {
      if (event.key === "ArrowDown") suggest();
    } else if (handleKeyInList(event)) {
      event.preventDefault();
    }
  });
}
