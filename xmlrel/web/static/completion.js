// Completing the name before the caret from the names in the store.

import { fill, h, number } from "./dom.js";

const NAME = "[\\p{L}_][\\p{L}\\p{M}\\p{N}_.:-]*";
const TYPED = new RegExp(`@?(?:${NAME})?$`, "u");
const PARENT = new RegExp(`(${NAME})(?:(?:\\[[^\\][]*\\])*/|\\[)$`, "u");
const MOST = 12;

/** The names that could go on from `before`, commonest first, and how many characters they replace. */
function candidates(paths, before) {
  const unquoted = before.replace(/"[^"]*"|'[^']*'/g, "0");
  const typed = unquoted.match(TYPED)[0].split("::").at(-1);
  const lead = unquoted.slice(0, unquoted.length - typed.length);
  if (/["']/.test(unquoted) || lead.endsWith("$") || (!typed && !/[/[]$/.test(lead))) return { names: [] };
  const parent = lead.match(PARENT)?.[1].split("::").at(-1);
  const known = paths.named.get(parent)?.flatMap((path) => path.children);
  const counts = new Map();
  const start = typed.toLowerCase();
  for (const path of lead === "/" ? paths.root.children : (known ?? paths.all)) {
    if (path.label.toLowerCase().startsWith(start)) counts.set(path.label, (counts.get(path.label) ?? 0) + path.count);
  }
  if (counts.size === 1) counts.delete(typed);
  return { length: typed.length, names: [...counts].sort((a, b) => b[1] - a[1]).slice(0, MOST) };
}

/** Enter takes a name only after an arrow key has chosen it, so it otherwise runs what was typed. */
export function complete(input, list, paths) {
  let offer = { names: [] };
  let chosen = -1;

  function show(next, index = -1) {
    [offer, chosen] = [next, index];
    const option = ([name, count], at) => {
      const onmousedown = (event) => {
        event.preventDefault();
        take(at);
      };
      const attributes = { id: `name-${at}`, role: "option", "aria-selected": String(at === chosen), onmousedown };
      return h("li", attributes, h("span", {}, name), h("span.count", {}, number(count)));
    };
    fill(list, offer.names.map(option)).hidden = !offer.names.length;
    input.setAttribute("aria-expanded", !list.hidden);
    if (chosen < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", `name-${chosen}`);
  }
  const close = () => show({ names: [] });
  const suggest = () => show(candidates(paths, input.value.slice(0, input.selectionStart)));

  function take(index) {
    input.setRangeText(offer.names[index][0], input.selectionStart - offer.length, input.selectionStart, "end");
    close();
  }

  input.addEventListener("input", suggest);
  for (const name of ["blur", "click"]) input.addEventListener(name, close);
  input.addEventListener("keydown", (event) => {
    const size = offer.names.length;
    if (event.isComposing) return;
    if (!size) return void (event.key === "ArrowDown" && suggest());
    if (event.key === "ArrowDown") show(offer, (chosen + 1) % size);
    else if (event.key === "ArrowUp") show(offer, (Math.max(chosen, 0) + size - 1) % size);
    else if (event.key === "Escape") close();
    else if ((event.key === "Tab" && !event.shiftKey) || (event.key === "Enter" && chosen >= 0)) take(Math.max(chosen, 0));
    else return void (["Enter", "ArrowLeft", "ArrowRight", "Home", "End"].includes(event.key) && close());
    event.preventDefault();
  });
}
