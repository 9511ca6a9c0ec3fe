// A series' history with a fan into the future, and the backtest's scores by distance.

import * as api from "../api.js";
import { h } from "../dom.js";
import { downloadButton } from "../files/saving.js";
import { number, percent } from "../format.js";
import { chart, color, label } from "../plot.js";
import { load, reload, warnings } from "../states.js";
import { card, table } from "../widgets.js";
import { band, intervalName, line, onAxis } from "./bands.js";
import { seriesPicker } from "./series-picker.js";
import { seriesScores, worseSeries } from "./series-scores.js";
import { LEVEL, placeOf, typicalRow, written } from "./values.js";

const LEVELS = [LEVEL, 0.5];
const SHARE_AHEAD = 0.25; // of the history that is drawn
const FEWEST_STEPS = 6;
const MOST_HISTORY = 600;
const AHEAD = [
  {
    title: "Steps ahead",
    cell: ({ first_step: first, last_step: last }) => [...new Set([first, last])].join(" to "),
  },
  { title: "Forecasts", numeric: true, cell: ({ rows }) => number(rows) },
  { title: "Typical error", numeric: true, cell: ({ rmse }) => number(rmse, 3) },
  { title: "Inside the 90% interval", numeric: true, cell: ({ coverage }) => percent(coverage) },
];

export function forecastCard(model) {
  const { history, strategy, validation } = model.report;
  if (!history && strategy !== "series") return null;
  const groups = model.encoding.columns.find((column) => column.is_group);
  const body = h("div.stack");
  const picker = groups && seriesPicker(groups, () => reload(body, render));
  const render = () => fan(model, picker?.read());
  load(body, render);
  const hint = [
    `The ${model.encoding.target} so far, and what may follow.`,
    hasOtherInputs(model) && " The other columns are held at typical values.",
  ];
  const worse = picker && worseSeries(validation, picker.pick);
  return card({ title: "Forecast", hint, aside: picker?.element }, body, worse);
}

export function aheadCard({ report: { validation } }) {
  if (validation.ahead.length === 0) return null;
  const hint = "A backtest: forecasts made from dates in the past, against what then happened.";
  return card({ title: "How far ahead?", hint }, table("By distance", AHEAD, validation.ahead));
}

function hasOtherInputs({ columns, encoding }) {
  return columns.some(({ name, is_group }) => !is_group && name !== encoding.time.name);
}

/** `series` is a name, or undefined for a model of one series. */
async function fan(model, series) {
  const column = model.columns.find(({ name }) => name === model.encoding.time.name);
  const past = {
    name: "History",
    ...(await history(model, column, series)),
    mode: "lines",
    line: { color: color("muted"), width: 1.5 },
  };
  const horizon = Math.max(Math.round(SHARE_AHEAD * past.x.length), FEWEST_STEPS);
  const rows = await futureRows(model, series, horizon);
  const levels = LEVELS.flatMap((level) => [(1 - level) / 2, (1 + level) / 2]);
  const reply = await api.predict(model.reference, { ...rows, outputs: ["mean"], quantiles: levels });

  const times = reply.time ?? reply.kept[column.name];
  const x = times.map((time) => onAxis(column, placeOf(column, time)));
  const at = (place) => reply.quantiles.map((row) => row[place]);
  const intervals = LEVELS.map((_, i) => ({ lower: at(2 * i), upper: at(2 * i + 1) }));
  const hovertext = times.map((time, row) => readout(time, reply.mean, intervals, row));
  const traces = [
    past,
    ...LEVELS.map((level, i) => band(x, intervals[i], level)),
    line({ x, y: reply.mean, hoverinfo: "text", hovertext }),
  ];
  const plot = await chart(`Forecast of ${model.target}`, traces, {
    x: { title: column.name, type: column.kind === "date" ? "date" : "linear" },
    y: { title: model.target },
    hovermode: "x",
  });
  const problem = h("div");
  const csv = () => api.predictCsv(model.reference, { ...rows, outputs: ["mean"], interval: LEVEL });
  const download = downloadButton("Download forecast", `${model.name}-forecast.csv`, csv, problem);
  const scores = h("p.hint", seriesScores(model.report.validation, series));
  return [warnings(reply.warnings), plot, h("div.row.apart", scores, download), problem];
}

async function history({ reference, report }, column, series) {
  if (series === undefined) {
    const { time = [], target = [] } = report.history ?? {};
    return { x: time.map((place) => onAxis(column, place)), y: target };
  }
  const { records, y } = await api.getSeriesRows(reference, series, MOST_HISTORY);
  return { x: records.map((record) => onAxis(column, placeOf(column, record[column.name]))), y };
}

/** The fields that ask for the next steps. `horizon` cannot know the future of other columns. */
async function futureRows(model, series, horizon) {
  if (!hasOtherInputs(model)) return { horizon, series: series && [series] };
  const { columns } = await api.getFuture(model.reference, horizon, series);
  const [typical, steps] = [typicalRow(model.columns), Object.entries(columns)];
  const record = (_, row) =>
    Object.fromEntries([...typical, ...steps.map(([name, cells]) => [name, cells[row]])]);
  const keep = [...new Set([...Object.keys(columns), ...typical.keys()])];
  return { records: Array.from({ length: horizon }, record), keep };
}

function readout(time, mean, intervals, row) {
  const ranges = intervals.map((interval, i) => {
    const { lower, upper } = written({ mean, ...interval }, row);
    return `${intervalName(LEVELS[i])}: ${lower} to ${upper}`;
  });
  const expected = written({ mean, ...intervals[0] }, row).mean;
  return [label(String(time)), `Mean: ${expected}`, ...ranges].join("<br>");
}
