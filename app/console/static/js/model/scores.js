// The held-out scores in plain words, each beside what a model without inputs would reach.

import { h } from "../dom.js";
import { counted, number, percent } from "../format.js";
import { card } from "../widgets.js";

export function scoresCard({ report, appended_rows: appended }) {
  const { scores, baseline, description } = report.validation;
  const tiles = [error, explained, coverage, density].map((describe) => {
    const [title, figure, meaning] = describe(scores, baseline, report);
    return h("div", h("dt", title), h("dd.figure", figure), h("dd.hint", meaning));
  });
  const hint = [
    description,
    appended > 0 && ` The scores predate ${counted(appended, "added row")}.`,
  ];
  return card({ title: "How good is it?", hint }, h("dl.scores", tiles));
}

function error({ rmse }, baseline, { validation: { naive } }) {
  const saving = 1 - rmse / baseline.rmse;
  const verdict = saving >= 0.01 ? `${percent(saving)} less than` : "No better than";
  const meaning = `${verdict} always guessing the average, which misses by ${number(baseline.rmse, 3)}.`;
  const more = naive ? ` Repeating the last season or value misses by ${number(naive.rmse, 3)}.` : "";
  return ["Typical error (RMSE)", number(rmse, 3), meaning + more];
}

function explained({ r2 }) {
  const meaning =
    r2 === null
      ? "The held-out values were all the same."
      : "The share of the target's spread that the inputs account for.";
  return ["Variation explained (R²)", percent(r2 && Math.max(r2, 0)), meaning];
}

function coverage({ coverage: share, rows }, _, { shape, validation }) {
  // Beyond what chance gives on this many rows, as for the service's own warning.
  const independent = validation.source === "origins" ? Math.min(Math.max(rows / 12, 5), 30) : rows;
  const leeway = Math.max(0.05, 2.5 * Math.sqrt((0.9 * 0.1) / independent));
  // An interval includes its ends, so where values tie it rightly holds more.
  const hasTies = share > 0.9 && (shape?.whole || shape?.spikes.length > 0);
  const fault = share < 0.9 ? "too narrow" : "wider than they need be";
  const verdict = Math.abs(share - 0.9) > leeway && !hasTies ? fault : "about right";
  const meaning = `Of the true values. The aim is 90%, so the error bars are ${verdict}.`;
  return ["Inside the 90% interval", percent(share), meaning];
}

function density({ nlpd }, baseline) {
  const title = "Surprise (NLPD)";
  if (nlpd === null) return [title, "–", "A true value lay where the model thought none could."];
  const odds = Math.exp((baseline.nlpd ?? nlpd) - nlpd);
  const meaning =
    odds >= 1.05
      ? `It finds the true values ${number(odds, 2)} times as likely as guessing does.`
      : `Guessing the average scores ${number(baseline.nlpd, 3)}.`;
  return [title, number(nlpd, 3), `Lower is better. ${meaning}`];
}
