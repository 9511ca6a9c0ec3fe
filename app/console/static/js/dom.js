// Builds elements. Strings only ever become text nodes, so no name or value can become markup.

/**
 * `h("a.button", {href, onclick}, "Text", child)`. The attributes are optional. Children may be
 * nested in arrays, and those that are null, undefined or false are skipped.
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (isPresent(value)) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isPresent));
  return element;
}

let lastId = 0;

export function newId() {
  return `id-${++lastId}`;
}

function isPresent(value) {
  return value !== null && value !== undefined && value !== false;
}
