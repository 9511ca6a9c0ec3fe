// How each series did in the backtest, against seasonal naive: repeating its last season.

import { h } from "../dom.js";
import { number, percent } from "../format.js";
import { disclosure, table } from "../widgets.js";

const SHOWN_SERIES = 20;

/** A sentence on one series, or nothing if the report scores none by itself. */
export function seriesScores({ series }, name) {
  if (!series || name === undefined) return null;
  const row = placeOfSeries(series, name);
  if (row < 0) return "The backtest did not score this series.";
  return [
    `In the backtest, its typical error was ${number(series.rmse[row], 3)}, against `,
    `${number(series.naive_rmse[row], 3)} for seasonal naive. The 90% interval held `,
    `${percent(series.coverage[row])} of its values.`,
  ];
}

/** The series that lost to seasonal naive, the worst first. A click on one calls `onPick`. */
export function worseSeries({ series, worse_than_naive: worse }, onPick) {
  if (!series || !(worse?.length > 0)) return null;
  const button = (name) => h("button.quiet", { type: "button", onclick: () => onPick(name) }, name);
  const score = (field) => (name) => number(series[field][placeOfSeries(series, name)], 3);
  const columns = [
    { title: "Series", cell: button },
    { title: "Typical error", numeric: true, cell: score("rmse") },
    { title: "Seasonal naive", numeric: true, cell: score("naive_rmse") },
  ];
  return disclosure(
    `${number(worse.length, 9)} of ${number(series.group.length, 9)} series did worse than seasonal naive`,
    table("Worse than seasonal naive", columns, worse.slice(0, SHOWN_SERIES)),
    worse.length > SHOWN_SERIES && h("p.hint", `These are the worst ${SHOWN_SERIES}.`),
  );
}

/** A name may be typed in another case, or with other spaces. */
function placeOfSeries({ group }, name) {
  const key = (text) => text.toLowerCase().replaceAll(" ", "");
  const [exact, wanted] = [group.indexOf(name), key(name)];
  return exact >= 0 ? exact : group.findIndex((other) => key(other) === wanted);
}
