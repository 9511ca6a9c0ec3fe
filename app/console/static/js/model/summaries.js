// Tables with a row for each model or version.

import { number, percent } from "../format.js";
import { empty } from "../states.js";
import { chip, modelLink, moment, wrappingTable } from "../widgets.js";

export const SUMMARY_COLUMNS = [
  { title: "Predicts", cell: (model) => model.target ?? chip("damaged", "failed") },
  { title: "Rows", numeric: true, cell: (model) => number(model.rows) },
  { title: "Typical error", numeric: true, cell: (model) => number(model.scores?.rmse, 3) },
  {
    title: "In 90% interval",
    numeric: true,
    cell: (model) => percent(model.scores?.coverage ?? null),
  },
  { title: "Made", cell: (model) => moment(model.created_at) },
];

export function modelTable(models) {
  if (models.length === 0)
    return empty("No models yet. The first that you train will appear here.");
  const columns = [
    { title: "Name", cell: (model) => modelLink(model.name) },
    { title: "Version", numeric: true, cell: (model) => model.version },
    ...SUMMARY_COLUMNS,
  ];
  return wrappingTable("Models", columns, models);
}
