// Building the page. Strings only ever become text nodes, so nothing stored is parsed as HTML.

export function byId(id) {
  return document.getElementById(id);
}

/**
 * Make an element from "tag.class.class", in the manner of hyperscript.
 *
 * Attributes that are null or false are left out, and those named `onEVENT` are listeners. Children are as for
 * `setChildren`.
 */
export function h(tagAndClasses, attributes = {}, ...children) {
  const [tag, ...classes] = tagAndClasses.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  for (const [name, value] of Object.entries(attributes)) {
    if (isAbsent(value)) continue;
    if (name.startsWith("on")) {
      element.addEventListener(name.slice("on".length), value);
    } else if (name === "style") {
      // The content security policy allows the style object, but not the attribute.
      Object.assign(element.style, value);
    } else {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  return setChildren(element, ...children);
}

/** Replace an element's children, and return it. Lists are flattened, and null and false are left out. */
export function setChildren(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) {
    if (!isAbsent(child)) element.append(child);
  }
  return element;
}

function isAbsent(value) {
  return value == null || value === false;
}
