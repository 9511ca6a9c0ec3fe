// What each column may be in a suggested run: anything seen, something within bounds, or one value.

import { fill, h } from "../dom.js";
import { valueEditor } from "../model/editors.js";
import { isDiscrete, spelled, typicalValue } from "../model/values.js";
import { checkboxes, field, select } from "../widgets.js";

const MOST_CHECKBOXES = 10_000;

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
    canBeBounded(column) && ["bounds", isDiscrete(column) ? "One of" : "Within a range"],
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

/** One of a group's several columns cannot be chosen apart from the others. */
function canBeBounded({ kind, isPart, levels }) {
  return kind !== "boolean" && !isPart && !(levels?.length > MOST_CHECKBOXES);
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
