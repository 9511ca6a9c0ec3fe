// One row's predictive distribution, as the chances of ranges and of single values.

import * as api from "../api.js";

const ENDS = [0.002, 0.998];
const MOST_BINS = 40;
const LEAST_CHANCE = 0.001; // of a single value that is worth showing apart

/**
 * `bins` are {above, upTo, chance}, and leave out the point `masses`, {value, chance}.
 * What is in neither lies `beyond` them.
 */
export async function chances({ reference, report: { shape } }, records) {
  const ask = (fields) => api.predict(reference, { records, outputs: ["mean"], ...fields });
  const [[low, high]] = (await ask({ quantiles: ENDS })).quantiles;
  // Appended rows can end what the report says of the shape, so the quantiles must agree with it.
  const whole = Boolean(shape?.whole) && Number.isInteger(low) && Number.isInteger(high);
  const edges = binEdges(low, high, whole, shape);
  const hasBinPerValue = whole && edges.at(-1) - edges[0] < edges.length;
  const suspects = hasBinPerValue ? [] : [shape?.min, shape?.max, ...(shape?.spikes ?? [])];
  const values = [...new Set(suspects)].filter((v) => v !== null && low <= v && v <= high);

  const below = [...edges, ...values, ...values.map(justBelow)];
  const [probabilities] = (await ask({ below })).probabilities;
  const cdf = new Map(below.map((value, index) => [value, probabilities[index]]));
  const between = (above, upTo) => cdf.get(upTo) - cdf.get(above);

  const masses = values
    .map((value) => ({ value, chance: between(justBelow(value), value) }))
    .filter(({ chance }) => chance >= LEAST_CHANCE);
  const bins = edges.slice(1).map((upTo, index) => {
    const above = edges[index];
    const inside = masses.filter(({ value }) => above < value && value <= upTo);
    return { above, upTo, chance: Math.max(between(above, upTo) - total(inside), 0) };
  });
  return { whole, bins, masses, beyond: Math.max(1 - total(bins) - total(masses), 0) };
}

/** At round numbers, but never past a bound. */
function binEdges(low, high, whole, shape) {
  // A bin holds its upper edge and not its lower one.
  const start = whole ? low - 1 : low;
  if (start === high) return [start];
  const step = Math.max(roundStep((high - start) / MOST_BINS), whole ? 1 : 0);
  const [first, last] = [Math.floor(start / step), Math.ceil(high / step)];
  const least = Math.min((shape?.min ?? -Infinity) - (whole ? 1 : 0), start);
  const most = Math.max(shape?.max ?? Infinity, high);
  const edge = (_, index) => Math.min(Math.max((first + index) * step, least), most);
  return [...new Set(Array.from({ length: last - first + 1 }, edge))];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

function justBelow(value) {
  return value - Math.max(Math.abs(value) * Number.EPSILON, 1e-300);
}

function total(parts) {
  return parts.reduce((sum, { chance }) => sum + chance, 0);
}
