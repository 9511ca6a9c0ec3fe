// The list of models.

import * as api from "../api.js";
import { h } from "../dom.js";
import { number, percent } from "../format.js";
import { empty, load } from "../states.js";
import { chip, heading, modelLink, moment, pager, table } from "../widgets.js";

/** For any table of model summaries. */
export const SUMMARY_COLUMNS = [
  { title: "Predicts", cell: (model) => model.target ?? chip("damaged", "failed") },
  { title: "Rows", numeric: true, cell: (model) => number(model.rows) },
  { title: "Typical error", numeric: true, cell: (model) => number(model.scores?.rmse, 3) },
  { title: "In 90% interval", numeric: true, cell: (model) => percent(model.scores?.coverage ?? null) },
  { title: "Made", cell: (model) => moment(model.created_at) },
];

export function modelsPage() {
  const list = h("div.card.stack");
  const render = async (offset) => {
    const page = await api.listModels(offset);
    return [modelTable(page.items), pager(list, page, render)];
  };
  load(list, () => render(0));
  const create = h("a.button.primary", { href: "#/" }, "New model");
  return h("div.stack", heading("Models", "The newest version of each.", create), list);
}

export function modelTable(models) {
  if (models.length === 0) return empty("No models yet. The first that you train will appear here.");
  const columns = [
    { title: "Name", cell: (model) => modelLink(model.name) },
    { title: "Version", numeric: true, cell: (model) => model.version },
    ...SUMMARY_COLUMNS,
  ];
  return table("Models", columns, models);
}
