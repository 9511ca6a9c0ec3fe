// Predicts the rows of a file, and scores the model on them if they have the true values.

import * as api from "../api.js";
import { fill, h } from "../dom.js";
import { dropZone } from "../files/drop-zone.js";
import { stem, tableReader } from "../files/reading.js";
import { counted } from "../format.js";
import { clear, load, warnings } from "../states.js";
import { card, checkboxes, field, select } from "../widgets.js";
import { ANSWER_FIELDS, answersTable } from "./answers.js";
import { evaluation } from "./scores.js";

const SHOWN_ROWS = 10;

export function fileCard(model) {
  const outcome = h("div.stack");
  const onFile = (file) => {
    const { body, overrides } = tableReader(file, (preview, readFields) => {
      const upload = { file, readFields, columns: preview.columns };
      return [
        h("p", h("b", file.name), ` has ${counted(preview.row_count, "row")}.`),
        scoring(model, upload),
        predicting(model, upload),
      ];
    });
    fill(outcome, body, overrides);
  };
  const hint = ["If the file has ", h("b", model.target), " too, the model is also scored on it."];
  return card({ title: "Predict a file", hint }, dropZone(onFile), outcome);
}

function scoring(model, { file, readFields, columns }) {
  const outcome = h("div.stack");
  const score = async () => {
    const scores = await api.evaluate(model.reference, file, { ...readFields, target: truth.value });
    return [warnings(scores.warnings), evaluation(scores, model.report)];
  };
  const onchange = () => (truth.value ? load(outcome, score) : clear(outcome));
  const names = columns
    .filter((column) => !isInput(model, column) && column.note !== "empty")
    .map(({ name }) => name);
  if (names.length === 0) return null;
  const truth = select([["", "None"], ...names.map((name) => [name, name])], { onchange });
  const [exact, loose] = [model.target, model.target.toLowerCase()];
  truth.value = names.find((n) => n === exact) ?? names.find((n) => n.toLowerCase() === loose) ?? "";
  onchange();
  return part("Evaluation", h("div.fields", field("Column of true values", truth)), outcome);
}

function predicting(model, { file, readFields, columns }) {
  const outcome = h("div.stack");
  const predict = async () => {
    const fields = { ...readFields, ...ANSWER_FIELDS, keep: keep.read() };
    const reply = await api.predict(model.reference, fields, file);
    const kept = Object.entries(reply.kept ?? {}).map(([title, cells]) => ({
      title,
      cell: (row) => String(cells[row] ?? ""),
    }));
    const download = {
      name: `${stem(file)}-predictions.csv`,
      fetch: () => api.predictCsv(model.reference, fields, file),
    };
    const table = answersTable("Predictions", model, kept, reply, download, SHOWN_ROWS);
    return [warnings(reply.warnings), table];
  };
  const keep = checkboxes(
    "Columns to keep beside the answers",
    columns.map((column) => [column.name, !isInput(model, column) || isLabel(model, column)]),
  );
  keep.element.addEventListener("change", () => load(outcome, predict));
  load(outcome, predict);
  return part("Predictions", keep.element, outcome);
}

function isInput({ columns }, { name }) {
  return columns.some((column) => column.name === name);
}

/** A forecast means little without its date and its series. */
function isLabel({ encoding: { time, group } }, { name }) {
  return Boolean(time) && [time.name, group].flat().includes(name);
}

function part(title, ...body) {
  return h("div.part.stack", h("h3", title), body);
}
