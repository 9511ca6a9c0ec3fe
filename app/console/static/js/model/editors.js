// Controls in which a value of a model's column is written.

import { h } from "../dom.js";
import { counted, span } from "../format.js";
import { disclosure, field, searchBox, select } from "../widgets.js";
import { hasWholeDays, typicalValue } from "./values.js";

const SHOWN_FIELDS = 8;
export const LISTED_LEVELS = 50;

/** A field for each column. `read` gives a map from column to value. */
export function rowEditor(columns) {
  const editors = columns.map((column) => valueEditor(column, column.name, typicalValue(column)));
  const fields = editors.map(({ element }) => element);
  const rest = fields.splice(SHOWN_FIELDS);
  return {
    element: [
      h("div.fields.narrow", fields),
      rest.length > 0 &&
        disclosure(counted(rest.length, "more column"), h("div.fields.narrow", rest)),
    ],
    read: () => new Map(columns.map(({ name }, index) => [name, editors[index].read()])),
  };
}

/** A blank is read as null. */
export function valueEditor(column, label, value) {
  const { control, parse = String, hint, suggestions } = controlFor(column);
  control.value = value;
  const element = field(label, control, hint);
  if (suggestions) element.append(suggestions);
  return { element, read: () => (control.value === "" ? null : parse(control.value)) };
}

function controlFor(column) {
  const choice = (values) => select([...values.map((value) => [value, value]), ["", "(unknown)"]]);
  const seen = () => `Seen: ${span(column)}`;
  switch (column.kind) {
    case "number":
      return { control: h("input", { type: "number", step: "any" }), parse: Number, hint: seen() };
    case "boolean":
      return { control: choice(["true", "false"]), parse: (text) => text === "true" };
    case "date": {
      const type = hasWholeDays(column) ? "date" : "datetime-local";
      const zone = column.clock ? (column.clock.zone ?? "local time") : "UTC";
      return { control: h("input", { type, step: 1 }), hint: `${seen()} (${zone})` };
    }
    case "time":
      return { control: h("input"), hint: seen() };
    default:
      if (column.levels.length <= LISTED_LEVELS) return { control: choice(column.levels) };
      return searchBox(column.levels);
  }
}
