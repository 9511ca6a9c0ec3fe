// A series' history with a fan into the future, and the backtest's scores by distance.

import * as api from "../api.js";
import { h } from "../dom.js";
import { number, percent } from "../format.js";
import { chart, color } from "../plot.js";
import { load, reload } from "../states.js";
import { card, select, table } from "../widgets.js";
import { band, line, onAxis } from "./bands.js";
import { LEVEL, typicalRow } from "./values.js";

const LEVELS = [LEVEL, 0.5];
const SHARE_AHEAD = 0.25; // of the history that is drawn
const FEWEST_STEPS = 6;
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
  if (!model.report.history) return null;
  const groups = model.columns.find((column) => column.is_group);
  const body = h("div");
  const series =
    groups &&
    select(
      groups.levels.map((level, code) => [code, level]),
      { onchange: () => reload(body, render) },
    );
  const render = () => fan(model, groups, Number(series?.value ?? 0));
  load(body, render);
  const hint = [
    `The ${model.encoding.target} so far, and what may follow.`,
    hasOtherInputs(model) && " The other columns are held at typical values.",
  ];
  const aside = series && h("label.along", h("span.hint", groups.name), series);
  return card({ title: "Forecast", hint, aside }, body);
}

export function aheadCard({ report: { validation } }) {
  if (validation.ahead.length === 0) return null;
  const hint = "A backtest: forecasts made from dates in the past, against what then happened.";
  return card({ title: "How far ahead?", hint }, table("By distance", AHEAD, validation.ahead));
}

function hasOtherInputs({ columns, encoding }) {
  return columns.some(({ name, is_group }) => !is_group && name !== encoding.time.name);
}

async function fan(model, groups, code) {
  const { history } = model.report;
  const column = model.columns.find(({ name }) => name === model.encoding.time.name);
  const own = (values) => values.filter((_, row) => history.group[row] === code);
  const past = {
    name: "History",
    x: own(history.time).map((time) => onAxis(column, time)),
    y: own(history.target),
    mode: "lines",
    line: { color: color("muted"), width: 1.5 },
  };
  const horizon = Math.max(Math.round(SHARE_AHEAD * past.x.length), FEWEST_STEPS);
  const { x, mean, quantiles } = await future(model, column, groups?.levels[code], horizon);
  const at = (place) => quantiles.map((row) => row[place]);
  const bands = LEVELS.map((level, i) => band(x, { lower: at(2 * i), upper: at(2 * i + 1) }, level));
  return chart(`Forecast of ${model.target}`, [past, ...bands, line({ x, y: mean })], {
    x: { title: column.name, type: column.kind === "date" ? "date" : "linear" },
    y: { title: model.target },
    hovermode: "x",
  });
}

/** `horizon` knows the calendar, but not the future of other columns. */
async function future(model, column, group, horizon) {
  const asked = { outputs: ["mean"], quantiles: LEVELS.flatMap((p) => [(1 - p) / 2, (1 + p) / 2]) };
  const toAxis = (time) => (column.kind === "date" ? Date.parse(time) : time);
  if (!hasOtherInputs(model)) {
    const reply = await api.predict(model.reference, { ...asked, horizon });
    const own = (values) => values.filter((_, row) => reply.group?.[row] === group);
    return { x: own(reply.time).map(toAxis), mean: own(reply.mean), quantiles: own(reply.quantiles) };
  }
  const times = [...new Set(model.report.history.time)];
  const [last, step] = [times.at(-1), (times.at(-1) - times[0]) / Math.max(times.length - 1, 1)];
  const x = Array.from({ length: horizon }, (_, i) => onAxis(column, last + (i + 1) * step));
  const row = Object.fromEntries(typicalRow(model.columns));
  if (group !== undefined) row[model.encoding.group] = group;
  const spelled = (place) => (column.kind === "date" ? new Date(place).toISOString() : place);
  const records = x.map((place) => ({ ...row, [column.name]: spelled(place) }));
  return { x, ...(await api.predict(model.reference, { ...asked, records })) };
}
