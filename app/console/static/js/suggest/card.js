// Where to measure next.

import * as api from "../api.js";
import { h } from "../dom.js";
import { ANSWER_FIELDS, answersTable } from "../model/answers.js";
import { tableColumns } from "../model/groups.js";
import { clear, load, loading, warnings } from "../states.js";
import { card, disclosure, field, select } from "../widgets.js";
import { limitsEditor } from "./limits.js";
import { pendingRuns, runColumns } from "./runs.js";

const MOST_RUNS = 100;

export function suggestCard(model) {
  const columns = tableColumns(model.encoding.columns);
  const goals = [
    ["", "Choose a goal"],
    ["maximize", `Highest ${model.target}`],
    ["minimize", `Lowest ${model.target}`],
    ["explore", "Learn the most"],
  ];
  const goal = select(goals, { required: true });
  const count = h("input", { type: "number", min: 1, max: MOST_RUNS, value: 1, required: true });
  const outcome = h("div.stack");
  const oninput = () => clear(outcome);
  const [limits, pending] = [limitsEditor(columns), pendingRuns(columns, oninput)];

  const onsubmit = (event) => {
    event.preventDefault();
    const wish = { goal: goal.value, count: Number(count.value), pending: pending.read() };
    const render = () => suggestions(model, { ...wish, ...limits.read() }, pending.add);
    load(outcome, render, loading("Searching…"));
  };
  const form = h(
    "form.stack",
    { onsubmit, oninput },
    h("div.fields", field("Goal", goal), field("How many runs", count)),
    disclosure("Bounds and fixed values", limits.element),
    h("div.row", h("button.primary", "Suggest")),
  );
  const hint =
    "Runs worth making, the most promising first. A run may be picked because its outcome is " +
    "uncertain, so it need not have the best expected value.";
  return card({ title: "Where to measure next", hint }, form, outcome, pending.element);
}

async function suggestions(model, wish, onStarted) {
  const { records, warnings: messages } = await api.suggest(model.reference, wish);
  // A mean and a variance would make a false interval of a skewed or bounded target.
  const request = { records, keep: Object.keys(records[0]), ...ANSWER_FIELDS };
  const reply = await api.predict(model.reference, request);
  const download = {
    name: `${model.name}-runs.csv`,
    fetch: () => api.predictCsv(model.reference, request),
  };
  const columns = runColumns(tableColumns(model.encoding.columns), records);
  const onclick = () => onStarted(records);
  return [
    warnings(messages),
    answersTable("Suggested runs", model, columns, reply, download),
    h("div.row", h("button", { type: "button", onclick }, "Mark as under way")),
  ];
}
