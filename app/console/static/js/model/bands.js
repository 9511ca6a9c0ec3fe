// The traces of a mean and its interval.

import { percent } from "../format.js";
import { color } from "../plot.js";
import { LEVEL } from "./values.js";

export function intervalName(level = LEVEL) {
  return `${percent(level)} interval`;
}

export function band(x, { lower, upper }, level = LEVEL) {
  return {
    name: intervalName(level),
    x: [...x, ...x.toReversed()],
    y: [...upper, ...lower.toReversed()],
    mode: "none",
    fill: "toself",
    fillcolor: color("wash"),
    hoverinfo: "skip",
  };
}

export function line(mean) {
  return { ...mean, name: "Mean", mode: "lines", line: { color: color("accent"), width: 2.5 } };
}

export function onAxis({ kind }, place) {
  return kind === "date" ? place * 1000 : place;
}
