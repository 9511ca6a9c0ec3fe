// A form that predicts one row, and the curl call that does the same.

import * as api from "../api.js";
import { fill, h, newId } from "../dom.js";
import { counted, numberAtScale, percent, span } from "../format.js";
import { action, warnings } from "../states.js";
import { card, disclosure, field, select } from "../widgets.js";
import { curlCall } from "./curl.js";
import { hasWholeDays, LEVEL, typicalValue } from "./values.js";

const SHOWN_FIELDS = 8;
const LISTED_LEVELS = 50;

/** `onPredicted` is given the row, as a map from column to value. */
export function predictionCard(model, onPredicted) {
  const entries = model.columns.map((column) => ({ name: column.name, ...entry(column) }));
  const currentRow = () => new Map(entries.map(({ name, read }) => [name, read()]));
  const request = (row) => ({ records: [Object.fromEntries(row)], interval: LEVEL });

  const curl = curlCall(api.predictAddress(model.reference));
  const oninput = () => curl.show(request(currentRow()));
  const outcome = h("output.stack");
  const onsubmit = action(outcome, async () => {
    const row = currentRow();
    fill(outcome, answer(model.target, await api.predict(model.reference, request(row))));
    onPredicted(row);
  });
  oninput();

  const fields = entries.map(({ element }) => element);
  const rest = fields.splice(SHOWN_FIELDS);
  const form = h(
    "form.stack",
    { onsubmit, oninput },
    h("div.fields", fields),
    rest.length > 0 && disclosure(counted(rest.length, "more column"), h("div.fields", rest)),
    h("button.primary", "Predict"),
    outcome,
  );
  return card(
    { title: "Try a row", hint: "Leave a value blank if it is unknown." },
    form,
    curl.element,
  );
}

function answer(target, { mean: [mean], lower: [lower], upper: [upper], warnings: messages }) {
  const write = (value) => numberAtScale(value, upper - lower);
  return [
    h(
      "div.answer",
      h("p.hint", target),
      h("p.figure", write(mean)),
      h("p", `${percent(LEVEL)} likely between ${write(lower)} and ${write(upper)}`),
    ),
    warnings(messages),
  ];
}

/** A column's field, and a way to `read` it. */
function entry(column) {
  const { control, parse = String, hint, suggestions } = editor(column);
  control.value = typicalValue(column);
  const element = field(column.name, control, hint);
  if (suggestions) element.append(suggestions);
  return { element, read: () => (control.value === "" ? null : parse(control.value)) };
}

function editor(column) {
  const choice = (values) => select([...values.map((value) => [value, value]), ["", "(unknown)"]]);
  const seen = () => `Seen: ${span(column)}`;
  switch (column.kind) {
    case "number":
      return { control: h("input", { type: "number", step: "any" }), parse: Number, hint: seen() };
    case "boolean":
      return { control: choice(["true", "false"]), parse: (text) => text === "true" };
    case "date": {
      const type = hasWholeDays(column) ? "date" : "datetime-local";
      return { control: h("input", { type, step: 1 }), hint: `${seen()} (UTC)` };
    }
    case "time":
      return { control: h("input"), hint: seen() };
    default: {
      if (column.levels.length <= LISTED_LEVELS) return { control: choice(column.levels) };
      const options = column.levels.map((value) => h("option", { value }));
      const suggestions = h("datalist", { id: newId() }, options);
      return { control: h("input", { list: suggestions.id }), suggestions };
    }
  }
}
