// The mean and its interval along one column, with the others held still.

import * as api from "../api.js";
import { h } from "../dom.js";
import { clock, number, numberAtScale, percent } from "../format.js";
import { chart, color, label } from "../plot.js";
import { empty, load } from "../states.js";
import { card, select } from "../widgets.js";
import { band, intervalName, line, onAxis } from "./bands.js";
import { pseudoInputs, trainingRows, triedRow } from "./curve-marks.js";
import { oncePer } from "./once.js";
import { isLarge, parametersOf } from "./parameters.js";
import { isDiscrete, LEVEL, sweep, typicalRow, written } from "./values.js";

const LONGEST_TICK = 18;
const TIME_TICKS = 5;
const MOST_DOTS = 500;

const keptRowsOf = oncePer((model) => api.getKeptRows(model.reference, MOST_DOTS));

/** `showTried` takes the row tried, or null once there is none. */
export function curveCard(model) {
  const columns = model.columns.filter((c) => c.kind === "category" || c.low < c.high);
  const body = h("div.curve.stack");
  const along = select(
    columns.map(({ name }, index) => [index, name]),
    { onchange: () => load(body, render) },
  );
  const typical = typicalRow(model.columns);
  let tried = null;
  let withPseudoInputs = !isLarge(model);

  async function render() {
    const column = columns[along.value];
    if (!column) return empty("No column has a range to draw along.");
    const markable = hasPseudoInputsOnALine(model);
    const view = { column, row: tried ?? typical, isTried: tried !== null };
    const figure = await curve(model, view, markable && withPseudoInputs);
    const onclick = () => {
      withPseudoInputs = true;
      load(body, render);
    };
    const offer = h("div.row", h("button", { type: "button", onclick }, "Show pseudo-inputs"));
    return [figure, markable && !withPseudoInputs && offer];
  }

  function showTried(row) {
    if (row === tried) return;
    tried = row;
    load(body, render);
  }

  load(body, render);
  const hint = `A new observation should fall inside the interval ${percent(LEVEL)} of the time.`;
  const aside = columns.length > 1 && h("label.along", h("span.hint", "Along"), along);
  return { element: card({ title: "What it has learned", hint, aside }, body), showTried };
}

function hasPseudoInputsOnALine({ columns, report }) {
  const onALine = ({ structure }) => structure.pseudo_inputs && !structure.dimensions;
  return columns.length === 1 && !isDiscrete(columns[0]) && report.members.some(onALine);
}

async function curve(model, { column, row, isTried }, withPseudoInputs) {
  const own = row.get(column.name);
  const swept = sweep(column, own);
  const { values, places } = swept;
  const columns = [...row.keys()];
  const predictAt = (some) => {
    const X = some.map((value) => [...new Map(row).set(column.name, value).values()]);
    return api.predict(model.reference, { X, columns, outputs: ["mean"], interval: LEVEL });
  };
  const [reply, answer, kept, parameters] = await Promise.all([
    predictAt(values),
    isTried && predictAt([own]),
    model.kept_rows > 0 && keptRowsOf(model),
    withPseudoInputs && parametersOf(model),
  ]);

  const x = places.map((place) => onAxis(column, place));
  const mean = { x, y: reply.mean, hoverinfo: "text", hovertext: readouts(column, values, reply) };
  const dots = kept && trainingRows(column, values, kept);
  const traces = [
    dots,
    ...(isDiscrete(column) ? [whiskers(mean, reply)] : [band(x, reply), line(mean)]),
    parameters && pseudoInputs(column, parameters),
    answer && triedRow(column, values, own, answer.mean[0]),
  ].filter(Boolean);
  const partial = column.levels?.length > values.length;
  const plot = await chart(`Predicted ${model.target} along ${column.name}`, traces, {
    x: {
      title: partial ? `${column.name} (the commonest)` : column.name,
      ...ticks(column, swept),
    },
    y: { title: model.target },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    hovermode: "x",
  });
  const hasOthers = columns.length > 1;
  const notes = [
    hasOthers && `The other columns are held at ${isTried ? "the row tried" : "typical values"}. `,
    dots && dots.x.length < model.rows && `Dots show ${number(dots.x.length)} of the rows. `,
    dots && hasOthers && "The dots differ in the other columns too, so need not follow the curve. ",
    parameters && "Pseudo-inputs, or inducing points, are how the model summarises the table.",
  ];
  return [plot, h("p.hint", notes)];
}

function ticks(column, { values, low, high }) {
  if (isDiscrete(column)) {
    // Numbered places, or plotly would take a level such as 007 for a number.
    const ticktext = values.map((value) => label(String(value), LONGEST_TICK));
    const range = [-0.5, values.length - 0.5];
    return { tickvals: [...values.keys()], ticktext, range, showgrid: false };
  }
  const { kind } = column;
  const range = [onAxis(column, low), onAxis(column, high)];
  if (kind !== "time") return { range, type: kind === "date" ? "date" : "linear" };
  const step = (high - low) / (TIME_TICKS - 1);
  const tickvals = Array.from({ length: TIME_TICKS }, (_, index) => low + index * step);
  return { range, tickvals, ticktext: tickvals.map(clock) };
}

function readouts({ name, kind, low, high }, values, reply) {
  return values.map((value, i) => {
    const at = kind === "number" ? numberAtScale(value, high - low) : String(value);
    const { mean, lower, upper } = written(reply, i);
    return `${label(name)}: ${label(at)}<br>${mean} (${lower} to ${upper})`;
  });
}

function whiskers(mean, { lower, upper }) {
  return {
    ...mean,
    name: `Mean and ${intervalName()}`,
    mode: "markers",
    marker: { color: color("accent"), size: 10 },
    error_y: {
      array: upper.map((value, i) => value - mean.y[i]),
      arrayminus: lower.map((value, i) => mean.y[i] - value),
      color: color("accent"),
      width: 8,
    },
  };
}
