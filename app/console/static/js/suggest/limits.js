// What each column may be in a suggested run: anything seen, something within bounds, or one value.

import { fill, h } from "../dom.js";
import { valueEditor } from "../model/editors.js";
import { isDiscrete, spelled, typicalValue } from "../model/values.js";
import { checkboxes, field, select } from "../widgets.js";

/** `read` gives the request's `bounds` and `fixed`. */
export function limitsEditor(columns) {
  const limits = columns.map(columnLimit);
  const chosen = (kind) =>
    Object.fromEntries(
      limits.filter((limit) => limit.kind() === kind).map(({ name, read }) => [name, read()]),
    );
  return {
    element: limits.map(({ element }) => element),
    read: () => ({ bounds: chosen("bounds"), fixed: chosen("fixed") }),
  };
}

function columnLimit(column) {
  const kinds = [
    ["", column.is_group ? "A new group" : "As in training"],
    column.kind !== "boolean" && ["bounds", isDiscrete(column) ? "One of" : "Within a range"],
    ["fixed", "Fixed"],
  ];
  const details = h("div.fields.narrow");
  let editor = null;
  const onchange = () => {
    editor = { bounds: boundsEditor, fixed: fixedEditor }[kind.value]?.(column);
    fill(details, editor?.element);
  };
  const kind = select(kinds.filter(Boolean), { onchange });
  const element = h(
    "div.limit",
    { role: "group", "aria-label": `Limits of ${column.name}` },
    field(column.name, kind),
    details,
  );
  return { name: column.name, element, kind: () => kind.value, read: () => editor.read() };
}

function fixedEditor(column) {
  return valueEditor(column, "Value", typicalValue(column));
}

function boundsEditor(column) {
  if (isDiscrete(column)) {
    return checkboxes(
      "Allowed",
      column.levels.map((level) => [level, false]),
    );
  }
  const ends = [
    valueEditor(column, "From", spelled(column, column.low)),
    valueEditor(column, "To", spelled(column, column.high)),
  ];
  return { element: ends.map(({ element }) => element), read: () => ends.map(({ read }) => read()) };
}
