// Scores in plain words, each beside something to compare it with.

import { h } from "../dom.js";
import { counted, number, percent } from "../format.js";
import { card } from "../widgets.js";
import { hasTies } from "./values.js";

const TITLES = {
  rmse: "Typical error (RMSE)",
  r2: "Variation explained (R²)",
  coverage: "Inside the 90% interval",
  nlpd: "Surprise (NLPD)",
};
const RULED_OUT = "A true value lay where the model thought none could.";

export function scoresCard({ report, appended_rows: appended }) {
  const { scores, baseline, description } = report.validation;
  const parts = [error, explained, coverage, density].map((tell) => tell(scores, baseline, report));
  const hint = [
    description,
    appended > 0 && ` The scores predate ${counted(appended, "added row")}.`,
  ];
  return card({ title: "How good is it?", hint }, tiles(parts));
}

/** The scores on a file's rows, beside those on the held-out rows. */
export function evaluation(scores, { validation }) {
  const parts = Object.entries(TITLES).map(([name, title]) => {
    const write = (value) => (["r2", "coverage"].includes(name) ? percent(value) : number(value, 3));
    const isRuledOut = name === "nlpd" && scores.nlpd === null;
    const meaning = isRuledOut ? RULED_OUT : `On held-out rows: ${write(validation.scores[name])}.`;
    return [title, write(scores[name]), meaning];
  });
  const caveat = "Any that the model was trained on make it look better than it is.";
  return [tiles(parts), h("p.hint", `Scored on ${counted(scores.rows, "row")}. ${caveat}`)];
}

function tiles(parts) {
  const tile = ([title, figure, meaning]) =>
    h("div", h("dt", title), h("dd.figure", figure), h("dd.hint", meaning));
  return h("dl.scores", parts.map(tile));
}

function error({ rmse }, baseline, { validation: { naive } }) {
  const saving = 1 - rmse / baseline.rmse;
  const verdict = saving >= 0.01 ? `${percent(saving)} less than` : "No better than";
  const meaning = `${verdict} always guessing the average, which misses by ${number(baseline.rmse, 3)}.`;
  const more = naive ? ` Repeating the last season or value misses by ${number(naive.rmse, 3)}.` : "";
  return [TITLES.rmse, number(rmse, 3), meaning + more];
}

function explained({ r2 }) {
  const meaning =
    r2 === null
      ? "The held-out values were all the same."
      : "The share of the target's spread that the inputs account for.";
  return [TITLES.r2, percent(r2 && Math.max(r2, 0)), meaning];
}

function coverage({ coverage: share, rows }, _, { shape, validation }) {
  // Beyond what chance gives on this many rows, as for the service's own warning.
  const independent = validation.independent ?? rows;
  const leeway = Math.max(0.05, 2.5 * Math.sqrt((0.9 * 0.1) / independent));
  // An interval includes its ends, so where values tie it rightly holds more.
  const isExcused = share > 0.9 && hasTies(shape);
  const fault = share < 0.9 ? "too narrow" : "wider than they need be";
  const verdict = Math.abs(share - 0.9) > leeway && !isExcused ? fault : "about right";
  const meaning = `Of the true values. The aim is 90%, so the error bars are ${verdict}.`;
  return [TITLES.coverage, percent(share), meaning];
}

function density({ nlpd }, baseline) {
  if (nlpd === null) return [TITLES.nlpd, "–", RULED_OUT];
  const odds = Math.exp((baseline.nlpd ?? nlpd) - nlpd);
  const meaning =
    odds >= 1.05
      ? `It finds the true values ${number(odds, 2)} times as likely as guessing does.`
      : `Guessing the average scores ${number(baseline.nlpd, 3)}.`;
  return [TITLES.nlpd, number(nlpd, 3), `Lower is better. ${meaning}`];
}
