// From a file to a job: see how it is read, pick the target, train.

import * as api from "../api.js";
import { fill, h } from "../dom.js";
import { counted } from "../format.js";
import { action, failure, load, loading, warnings } from "../states.js";
import { card, disclosure, field, heading, select, table } from "../widgets.js";
import { columnPicker } from "./columns.js";
import { fitFields, readingFields } from "./options.js";

const LONGEST_NAME = 128;

export function trainingForm(file, startAgain) {
  const body = h("div.stack");
  const reading = readingFields();
  const onsubmit = (event) => {
    event.preventDefault();
    read();
  };
  const overrides = disclosure(
    "Not read as you meant?",
    h("form.stack", { onsubmit }, reading.element, h("div.row", h("button", "Read again"))),
  );

  function read() {
    const fields = reading.values();
    const render = async () => {
      try {
        return choices(file, fields, await api.previewTable(file, fields));
      } catch (error) {
        if (error.passing) throw error;
        overrides.open = true;
        return failure(error.message);
      }
    };
    load(body, render, loading("Reading the table…"));
  }

  read();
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
  const numeric = preview.columns.filter((column) => column.kind === "number");
  if (numeric.length === 0) {
    return failure("No column was read as numbers, so there is nothing to predict.");
  }
  const target = select(
    numeric.map(({ name }) => [name, name]),
    { onchange: () => columns.setTarget(target.value) },
  );
  target.value = numeric.at(-1).name;
  columns.setTarget(target.value);

  const name = h("input", { value: suggestedName(file), spellcheck: "false" });
  const [fit, outcome] = [fitFields(), h("div")];
  const onsubmit = action(outcome, async () => {
    fill(outcome, loading("Sending the table…"));
    const chosen = { target: target.value, name: name.value.trim(), ...columns.values() };
    const job = await api.train(file, { ...readFields, ...fit.values(), ...chosen });
    if (outcome.isConnected) location.hash = `#/jobs/${job.id}`;
  });
  const main = h(
    "div.fields",
    field("Target", target, "The column to predict."),
    field("Model name", name, "A name in use gets a new version."),
  );
  const train = h("div.row", h("button.primary", "Train"));
  const form = h(
    "form.stack",
    { onsubmit },
    main,
    disclosure("Options", fit.element),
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
  const stem = file.name.replace(/(\.\w+)?(\.gz)?$/i, "");
  return (stem.match(/\w+(\.\w+)*/g) ?? []).join("-").slice(0, LONGEST_NAME);
}
