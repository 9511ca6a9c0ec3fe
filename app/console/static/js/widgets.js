// The parts that pages are made of.

import { fill, h, newId } from "./dom.js";
import { timestamp } from "./format.js";
import { reload } from "./states.js";

const MOST_SUGGESTIONS = 50;

export function heading(title, lead, aside) {
  const words = h("div.stack.tight", h("h1", title), lead && h("p.muted", lead));
  return h("div.row.apart", words, aside);
}

export function card({ title, hint, aside }, ...body) {
  const id = newId();
  const head = h(
    "div.stack.tight",
    h("div.row.apart", h("h2", { id }, title), aside),
    hint && h("p.hint", hint),
  );
  return h("section.card.stack", { "aria-labelledby": id }, head, body);
}

export function disclosure(summary, ...body) {
  return h("details", h("summary", summary), h("div.stack", body));
}

export function field(label, control, hint) {
  control.id = newId();
  const note = hint && h("span.hint", { id: newId() }, hint);
  if (note) control.setAttribute("aria-describedby", note.id);
  return h("div.field", h("label", { for: control.id }, label), control, note);
}

/** Each entry is [the API's field, label, control, hint]. */
export function fieldGroup(entries) {
  return {
    element: h(
      "div.fields",
      entries.map(([, ...parts]) => field(...parts)),
    ),
    values: () => Object.fromEntries(entries.map(([name, , control]) => [name, control.value])),
  };
}

/** `choices` are [name, whether it is ticked] pairs. `read` gives the names that are ticked. */
export function checkboxes(legend, choices) {
  const boxes = choices.map(([value, checked]) => h("input", { type: "checkbox", value, checked }));
  const labels = boxes.map((box) => h("label", box, box.value));
  return {
    element: h("fieldset", h("legend", legend), h("div.checkboxes", labels)),
    read: () => boxes.filter((box) => box.checked).map((box) => box.value),
  };
}

/** `choices` are [value, label] pairs. */
export function select(choices, attributes = {}) {
  return h(
    "select",
    attributes,
    choices.map(([value, label]) => h("option", { value }, label)),
  );
}

/** A text `control` whose `suggestions` are the first few of many values that hold its text. */
export function searchBox(values) {
  const suggestions = h("datalist", { id: newId() });
  const suggest = () => {
    const text = control.value.trim().toLowerCase();
    const found = values.filter((value) => value.toLowerCase().includes(text));
    const options = found.slice(0, MOST_SUGGESTIONS).map((value) => h("option", { value }));
    fill(suggestions, options);
  };
  const control = h("input", { list: suggestions.id, oninput: suggest, onfocus: suggest });
  return { control, suggestions };
}

/** Each column is {title, cell(item), numeric}. */
export function table(label, columns, items) {
  const style = (column) => (column.numeric ? ".number" : "");
  const head = columns.map((column) => h(`th${style(column)}`, { scope: "col" }, column.title));
  const cell = (column, item) => {
    const title = typeof column.title === "string" && column.title;
    return h(`td${style(column)}`, { "data-title": title }, column.cell(item));
  };
  const rows = items.map((item) =>
    h(
      "tr",
      columns.map((column) => cell(column, item)),
    ),
  );
  const parts = [h("thead", h("tr", head)), h("tbody", rows)];
  return h("div.scroller", h("table", { "aria-label": label }, parts));
}

/** A table whose rows wrap on a phone, with its title above each cell. */
export function wrappingTable(label, columns, items) {
  const element = table(label, columns, items);
  element.classList.add("wrapping");
  return element;
}

/** Buttons that fill `element` with `render(offset)` for another page of an API list. */
export function pager(element, { items, total, limit, offset }, render) {
  if (total <= limit && offset === 0) return null;
  const button = (label, to, disabled) => {
    const onclick = async () => {
      await reload(element, () => render(to));
      element.querySelector(".pager button:enabled")?.focus();
    };
    return h("button", { type: "button", disabled, onclick }, label);
  };
  return h(
    "div.pager.row.apart",
    button("Newer", Math.max(0, offset - limit), offset === 0),
    h("span.hint", `${offset + 1} to ${offset + items.length} of ${total}`),
    button("Older", offset + limit, offset + limit >= total),
  );
}

export function chip(text, tone) {
  return h(tone ? `span.chip.${tone}` : "span.chip", text);
}

export function moment(text) {
  return h("time", { datetime: text }, timestamp(text));
}

export function modelLink(reference, text = reference) {
  return h("a", { href: `#/models/${reference}` }, text);
}
