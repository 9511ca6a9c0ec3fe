// From a file to a job: see how it is read, pick the target, train.

import * as api from "../api.js";
import { fill, h } from "../dom.js";
import { stem, tableReader } from "../files/reading.js";
import { counted } from "../format.js";
import { action, failure, loading, warnings } from "../states.js";
import { card, disclosure, field, heading, table } from "../widgets.js";
import { columnPicker } from "./columns.js";
import { fitFields } from "./options.js";
import { canBeTarget, rolePickers } from "./roles.js";

const LONGEST_NAME = 128;

export function trainingForm(file, startAgain) {
  const { body, overrides } = tableReader(file, (preview, fields) => choices(file, fields, preview));
  const another = h("button", { type: "button", onclick: startAgain }, "Use another file");
  return [heading(file.name, null, another), body, h("div.card", overrides)];
}

function choices(file, readFields, preview) {
  const columns = columnPicker(preview.columns);
  const unreadable = preview.columns.filter(({ kind }) => kind === "unreadable");
  const size = `${counted(preview.row_count, "row")} and ${counted(preview.columns.length, "column")}`;
  return [
    warnings([...preview.warnings, ...unreadable.map(({ note }) => note)]),
    submission(file, readFields, preview, columns),
    card(
      {
        title: "How the columns were read",
        hint: `${size}. Untick any that the model should not use.`,
      },
      columns.element,
      disclosure("First rows", firstRows(preview)),
    ),
  ];
}

function submission(file, readFields, preview, columns) {
  if (!preview.columns.some(canBeTarget)) {
    return failure("No column was read as numbers or durations, so there is nothing to predict.");
  }
  const roles = rolePickers(preview.columns, columns.setRoles);
  const name = h("input", { value: suggestedName(file), spellcheck: "false" });
  const [fit, outcome] = [fitFields(), h("div")];
  const onsubmit = action(outcome, async () => {
    fill(outcome, loading("Sending the table…"));
    const chosen = { name: name.value.trim(), ...roles.values(), ...columns.values() };
    const job = await api.train(file, { ...readFields, ...fit.values(), ...chosen });
    if (outcome.isConnected) location.hash = `#/jobs/${job.id}`;
  });
  const main = h(
    "div.fields",
    roles.target,
    field("Model name", name, "A name in use gets a new version."),
  );
  const train = h("div.row", h("button.primary", "Train"));
  const form = h(
    "form.stack",
    { onsubmit },
    main,
    disclosure("Options", h("div.fields", roles.others), fit.element),
    train,
    outcome,
  );
  return card({ title: "What should it predict?" }, form);
}

function firstRows({ columns, rows }) {
  const cells = columns.map(({ name }, index) => ({ title: name, cell: (row) => row[index] }));
  return h("div.first-rows", table("First rows", cells, rows));
}

function suggestedName(file) {
  return (stem(file).match(/\w+(\.\w+)*/g) ?? []).join("-").slice(0, LONGEST_NAME);
}
