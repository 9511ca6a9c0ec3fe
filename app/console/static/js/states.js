// What stands in for content while it is loading, when there is none, and when it failed.

import { fill, h } from "./dom.js";

export function loading(text = "Loading…") {
  return h("div.placeholder", { role: "status" }, h("span.spinner"), text);
}

export function empty(text, action) {
  return h("div.placeholder", h("p", text), action);
}

export function failure(message, retry) {
  const again = retry && h("button", { type: "button", onclick: retry }, "Try again");
  return h("div.notice.error.row.apart", { role: "alert" }, h("p", message), again);
}

export function warnings(messages) {
  const items = messages.map((message) => h("li", message));
  return items.length > 0 && h("ul.notice.warning", { "aria-label": "Warnings" }, items);
}

const latestLoads = new WeakMap();

/** Fill `element` with what `render` resolves to. A later call overtakes an earlier one. */
export async function load(element, render, placeholder = loading()) {
  const attempt = Symbol();
  latestLoads.set(element, attempt);
  if (placeholder) fill(element, placeholder);
  let content;
  try {
    content = await render();
  } catch (error) {
    content = failure(error.message, () => load(element, render));
  }
  if (latestLoads.get(element) === attempt) fill(element, content);
}

/** Empty `element`, and keep out whatever is still loading into it. */
export function clear(element) {
  latestLoads.delete(element);
  fill(element);
}

/** Like `load`, but what is there stays until the new content is ready. */
export function reload(element, render) {
  return load(element, render, null);
}

export function loaded(render, placeholder) {
  const element = h("div.stack");
  load(element, render, placeholder);
  return element;
}

/** A handler for a click or a submit, which runs one at a time and shows errors in `outlet`. */
export function action(outlet, work) {
  let busy = false;
  return async (event) => {
    event.preventDefault();
    if (busy) return;
    const button = event.submitter ?? event.currentTarget;
    busy = true;
    button.setAttribute("aria-disabled", "true"); // `disabled` would drop the keyboard's focus
    fill(outlet);
    try {
      await work();
    } catch (error) {
      fill(outlet, failure(error.message));
    } finally {
      busy = false;
      button.removeAttribute("aria-disabled");
    }
  };
}
