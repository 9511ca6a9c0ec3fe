// One version of a model: how good it is, what it has learned, and its predictions.

import * as api from "../api.js";
import { h } from "../dom.js";
import { downloadButton } from "../files/saving.js";
import { counted, timestamp } from "../format.js";
import { candidatesCard } from "../model/candidates.js";
import { curveCard } from "../model/curve.js";
import { fileCard } from "../model/file.js";
import { aheadCard, forecastCard } from "../model/forecast.js";
import { tableColumns } from "../model/groups.js";
import { calibrationCard, heldOutCard } from "../model/held-out.js";
import { predictionCard } from "../model/prediction.js";
import { projectionCard } from "../model/projection.js";
import { relevanceCard } from "../model/relevance.js";
import { scoresCard } from "../model/scores.js";
import { strategyCard } from "../model/strategy.js";
import { versionsCard } from "../model/versions.js";
import { failure, loaded, warnings } from "../states.js";
import { suggestCard } from "../suggest/card.js";
import { chip, heading, modelLink } from "../widgets.js";

const DURATION_UNITS = ["%H:%M", "%M:%S"];

export function modelPage(reference) {
  return loaded(async () => {
    try {
      return sections(prepared(await api.getModel(reference)));
    } catch (error) {
      if (error.code !== "model_damaged") throw error;
      // Its other versions may be sound, and this one can still be deleted.
      const [name] = reference.split(":");
      return [heading(name), failure(error.message), versionsCard({ name })];
    }
  });
}

/**
 * The API's model, with its pinned `reference`. `ranked` holds its columns in order of relevance,
 * and `columns` the same as a table has them: a group of several columns is taken apart.
 */
function prepared(model) {
  const shares = new Map(Object.entries(model.relevance));
  const ranked = model.encoding.columns
    .map((column) => ({ ...column, share: shares.get(column.name) ?? 0 }))
    .sort((a, b) => b.share - a.share);
  const columns = tableColumns(ranked);
  return { ...model, ranked, columns, reference: `${model.name}:${model.version}` };
}

function sections(model) {
  const curve = curveCard(model);
  // The form for several columns is long, and leaves room beside it.
  const [beside, below] =
    model.columns.length > 1 ? [relevanceCard(model)] : [null, relevanceCard(model)];
  const form = predictionCard(model, curve.showTried);
  const strategy = strategyCard(model);
  return [
    header(model, strategy.pointer),
    warnings(model.warnings),
    forecastCard(model),
    scoresCard(model),
    aheadCard(model),
    h("div.explorer", h("div.stack", curve.element, beside), form),
    fileCard(model),
    suggestCard(model),
    h("div.pair", heldOutCard(model), calibrationCard(model)),
    below,
    projectionCard(model),
    strategy.element,
    candidatesCard(model),
    versionsCard(model),
  ];
}

function header(model, skipped) {
  const { columns, parent } = model;
  const inputs = columns.length === 1 ? h("b", columns[0].name) : counted(columns.length, "column");
  const lead = [
    ["Predicts ", h("b", model.target), " from ", inputs, ". "],
    `Learned from ${counted(model.rows, "row")}, ${timestamp(model.created_at)}.`,
    model.kept_rows > 0
      ? ` It holds ${counted(model.kept_rows, "training row")}.`
      : " It holds no training rows.",
    DURATION_UNITS.includes(model.encoding.target_unit) && " Durations are in seconds.",
    model.report.shape && ` ${model.report.shape.description}`,
    parent && [" Made by adding rows to ", modelLink(parent), "."],
  ];
  const problem = h("div");
  const fetchFile = () => api.getModelFile(model.reference);
  const aside = h(
    "div.row",
    skipped,
    chip(`version ${model.version}`),
    downloadButton("Download", `${model.name}-${model.version}.npz`, fetchFile, problem),
  );
  return [heading(model.name, lead, aside), problem];
}
