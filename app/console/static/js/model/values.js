// The values of a model's columns, as a request spells them.

import { clock, DAY, digitsAtScale, isoDate } from "../format.js";

export const LEVEL = 0.9;

const SWEEP_STEPS = 240;
const SWEPT_LEVELS = 20;
const SHORT_SEASONS = { day: DAY, week: 7 * DAY };

/** From each column's name to its median or commonest value. */
export function typicalRow(columns) {
  return new Map(columns.map((column) => [column.name, typicalValue(column)]));
}

export function typicalValue(column) {
  const { kind, typical, low, high } = column;
  if (kind === "category") return column.levels[0];
  if (kind !== "number") return spelled(column, typical);
  return Number(typical.toPrecision(digitsAtScale(typical, high - low)));
}

export function isDiscrete({ kind }) {
  return kind === "category" || kind === "boolean";
}

export function hasWholeDays({ kind, low, high, seasons }) {
  return kind === "date" && low % DAY === 0 && high % DAY === 0 && !seasons.includes("day");
}

/** The `values` that cover a column's training range, and their `places` on an axis. */
export function sweep(column) {
  if (isDiscrete(column)) {
    const values = column.levels?.slice(0, SWEPT_LEVELS) ?? [false, true];
    return { values, places: values.map((_, index) => index) };
  }
  const step = sweepStep(column);
  const length = Math.floor((column.high - column.low) / step + 1e-9) + 1;
  const places = Array.from({ length }, (_, index) => column.low + index * step);
  return { values: places.map((place) => spelled(column, place)), places };
}

function sweepStep(column) {
  let step = (column.high - column.low) / SWEEP_STEPS;
  const roundUpTo = (unit) => (step = Math.ceil(step / unit) * unit);
  if (column.kind !== "number") roundUpTo(hasWholeDays(column) ? DAY : 1);
  // A season too short to draw would show as a false slow wave, so step over it whole.
  for (const [season, period] of Object.entries(SHORT_SEASONS)) {
    if (column.seasons?.includes(season) && step > period / 4) roundUpTo(period);
  }
  return step;
}

function spelled(column, value) {
  if (column.kind === "date") return isoDate(value, hasWholeDays(column));
  if (column.kind === "time") return clock(value);
  return column.kind === "boolean" ? value >= 0.5 : value;
}
