// What is drawn over a curve: training rows, the row tried, and pseudo-inputs.

import { color } from "../plot.js";
import { onAxis } from "./bands.js";
import { isDiscrete, placeOf } from "./values.js";

const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2; // its multiples spread evenly
const JITTER = 0.5;

/** Those that have a place on the axis. `values` are the ones that the curve runs through. */
export function trainingRows(column, values, { records, y }) {
  const points = records
    .map((record, row) => {
      const aside = isDiscrete(column) ? JITTER * (((row * GOLDEN_RATIO) % 1) - 0.5) : 0;
      return [position(column, values, record[column.name]) + aside, y[row]];
    })
    .filter(([x]) => Number.isFinite(x));
  return (
    points.length > 0 && {
      name: "Training rows",
      x: points.map((point) => point[0]),
      y: points.map((point) => point[1]),
      cliponaxis: false,
      mode: "markers",
      marker: { color: color("muted"), opacity: 0.4, size: 5 },
      hoverinfo: "skip",
    }
  );
}

export function triedRow(column, values, value, mean) {
  const x = position(column, values, value);
  const outline = { color: color("surface"), width: 1.5 };
  return (
    Number.isFinite(x) && {
      name: "Row tried",
      x: [x],
      y: [mean],
      cliponaxis: false,
      mode: "markers",
      marker: { symbol: "diamond", color: color("contrast"), size: 13, line: outline },
      hoverinfo: "skip",
    }
  );
}

function position(column, values, value) {
  if (!isDiscrete(column)) return onAxis(column, placeOf(column, value));
  return values.includes(value) ? values.indexOf(value) : NaN;
}

/** Crosses along the foot of the chart, for every member. A column's value is its first input. */
export function pseudoInputs(column, { members }) {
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
