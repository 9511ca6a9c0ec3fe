// The mean and its interval along one column, with the others held still.

import * as api from "../api.js";
import { h } from "../dom.js";
import { clock, numberAtScale, percent } from "../format.js";
import { chart, color, label } from "../plot.js";
import { empty, load, reload } from "../states.js";
import { card, select } from "../widgets.js";
import { band, intervalName, line, onAxis } from "./bands.js";
import { isLarge, parametersOf } from "./parameters.js";
import { isDiscrete, LEVEL, sweep, typicalRow } from "./values.js";

const LONGEST_TICK = 18;
const TIME_TICKS = 5;

export function curveCard(model) {
  const columns = model.columns.filter((c) => c.kind === "category" || c.low < c.high);
  const body = h("div.stack");
  const along = select(
    columns.map(({ name }, index) => [index, name]),
    { onchange: () => reload(body, render) },
  );
  let row = typicalRow(model.columns);
  let marked = !isLarge(model);

  async function render() {
    const column = columns[along.value];
    if (!column) return empty("No column has a range to draw along.");
    const markable = hasPseudoInputsOnALine(model);
    const plot = await curve(model, column, row, markable && marked);
    const onclick = () => {
      marked = true;
      load(body, render);
    };
    const offer = h("div.row", h("button", { type: "button", onclick }, "Show pseudo-inputs"));
    const note = h(
      "p.hint",
      "Pseudo-inputs are the points by which the model summarises the table.",
    );
    return [plot, markable && (marked ? note : offer)];
  }

  function passThrough(newRow) {
    row = newRow;
    if (model.columns.length > 1) reload(body, render);
  }

  load(body, render);
  const hint = [
    `A new observation should fall inside the interval ${percent(LEVEL)} of the time.`,
    model.columns.length > 1 &&
      " The other columns are held at typical values, or at the last row that you tried.",
  ];
  const aside = columns.length > 1 && h("label.along", h("span.hint", "Along"), along);
  return { element: card({ title: "What it has learned", hint, aside }, body), passThrough };
}

function hasPseudoInputsOnALine({ columns, report }) {
  const onALine = ({ structure }) => structure.pseudo_inputs && !structure.dimensions;
  return columns.length === 1 && !isDiscrete(columns[0]) && report.members.some(onALine);
}

async function curve(model, column, row, withPseudoInputs) {
  const { values, places } = sweep(column);
  const names = [...row.keys()];
  const X = values.map((value) =>
    names.map((name) => (name === column.name ? value : row.get(name))),
  );
  const request = { X, columns: names, outputs: ["mean"], interval: LEVEL };
  const [reply, parameters] = await Promise.all([
    api.predict(model.reference, request),
    withPseudoInputs && parametersOf(model),
  ]);

  const x = places.map((place) => onAxis(column, place));
  const mean = { x, y: reply.mean, hoverinfo: "text", hovertext: readouts(column, values, reply) };
  const traces = isDiscrete(column) ? [whiskers(mean, reply)] : [band(x, reply), line(mean)];
  if (parameters) traces.push(pseudoInputs(column, parameters));
  const partial = column.levels?.length > values.length;
  return chart(`Predicted ${model.target} along ${column.name}`, traces, {
    x: {
      title: partial ? `${column.name} (the commonest)` : column.name,
      ...ticks(column, values),
    },
    y: { title: model.target },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    hovermode: "x",
  });
}

function ticks(column, values) {
  if (isDiscrete(column)) {
    // Numbered places, or plotly would take a level such as 007 for a number.
    const ticktext = values.map((value) => label(String(value), LONGEST_TICK));
    const range = [-0.5, values.length - 0.5];
    return { tickvals: [...values.keys()], ticktext, range, showgrid: false };
  }
  const { kind, low, high } = column;
  const range = [onAxis(column, low), onAxis(column, high)];
  if (kind !== "time") return { range, type: kind === "date" ? "date" : "linear" };
  const step = (high - low) / (TIME_TICKS - 1);
  const tickvals = Array.from({ length: TIME_TICKS }, (_, index) => low + index * step);
  return { range, tickvals, ticktext: tickvals.map(clock) };
}

function readouts({ name, kind, low, high }, values, { mean, lower, upper }) {
  return values.map((value, i) => {
    const at = kind === "number" ? numberAtScale(value, high - low) : String(value);
    const write = (y) => numberAtScale(y, upper[i] - lower[i]);
    const interval = `${write(lower[i])} to ${write(upper[i])}`;
    return `${label(name)}: ${label(at)}<br>${write(mean[i])} (${interval})`;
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

/** Crosses along the foot of the chart, for every member. A column's value is its first input. */
function pseudoInputs(column, { members }) {
  const x = members
    .filter((member) => member.objective && member.inputs.used[0] === 0)
    .flatMap((member) => member.pseudo_input_locations ?? [])
    .map(([place]) => onAxis(column, place));
  return {
    name: "Pseudo-inputs",
    x,
    y: x.map(() => 0.025),
    yaxis: "y2",
    cliponaxis: false,
    mode: "markers",
    marker: { symbol: "cross-thin", size: 9, line: { color: color("contrast"), width: 1.5 } },
    hoverinfo: "skip",
  };
}
