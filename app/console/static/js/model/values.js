// The values of a model's columns, as a request spells them.

import { clock, DAY, digitsAtScale, isoDate, numberAtScale } from "../format.js";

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

/** Whether many rows can have one value of the target, so that an interval holds more than asked. */
export function hasTies(shape) {
  return Boolean(shape?.whole || shape?.spikes.length > 0);
}

/** One row's mean and interval, with as many digits as the interval's width deserves. */
export function written({ mean, lower, upper }, row) {
  const write = (values) => numberAtScale(values[row], upper[row] - lower[row] || values[row]);
  return { mean: write(mean), lower: write(lower), upper: write(upper) };
}

/** The `values` that cover a column's training range and `extra`, and their `places` on an axis. */
export function sweep(column, extra) {
  if (isDiscrete(column)) {
    const usual = column.levels?.slice(0, SWEPT_LEVELS) ?? [false, true];
    const values = [...new Set([...usual, extra ?? usual[0]])];
    return { values, places: values.map((_, index) => index) };
  }
  const ends = [column.low, column.high, placeOf(column, extra)].filter(Number.isFinite);
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const step = sweepStep(column, high - low);
  const length = Math.floor((high - low) / step + 1e-9) + 1;
  const places = Array.from({ length }, (_, index) => low + index * step);
  return { values: places.map((place) => spelled(column, place)), places, low, high };
}

function sweepStep(column, width) {
  let step = width / SWEEP_STEPS;
  const roundUpTo = (unit) => (step = Math.ceil(step / unit) * unit);
  if (column.kind !== "number") roundUpTo(hasWholeDays(column) ? DAY : 1);
  // A season too short to draw would show as a false slow wave, so step over it whole.
  for (const [season, period] of Object.entries(SHORT_SEASONS)) {
    if (column.seasons?.includes(season) && step > period / 4) roundUpTo(period);
  }
  return step;
}

export function spelled(column, value) {
  if (column.kind === "date") return isoDate(value, hasWholeDays(column));
  if (column.kind === "time") return clock(value);
  return column.kind === "boolean" ? value >= 0.5 : value;
}

/** The reverse of `spelled`, for a number, date or time. NaN if missing or spelled otherwise. */
export function placeOf({ kind }, value) {
  if (value === null) return NaN;
  if (kind === "number") return value;
  if (kind === "date") {
    // A model's dates are on its table's own clock, so an offset is dropped.
    const local = value.replace(/(Z|[+-]\d\d:\d\d)$/, "");
    return Date.parse(local.includes("T") ? `${local}Z` : local) / 1000;
  }
  const [, sign, hours, minutes, seconds] = value.match(/^(-?)(\d+):(\d\d):(\d\d)$/) ?? [];
  return (sign ? -1 : 1) * (3600 * hours + 60 * minutes + Number(seconds));
}
