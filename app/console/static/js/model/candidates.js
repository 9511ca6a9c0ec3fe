// The candidates that the search compared.

import { h } from "../dom.js";
import { counted, duration, number, percent } from "../format.js";
import { card, chip, disclosure, table } from "../widgets.js";
import { description } from "./structure.js";

const SHOWN_CANDIDATES = 6;
const ENDINGS = {
  converged: "converged",
  early_stopping: "stopped when held-out rows gained no more",
  max_iterations: "used all its iterations",
  time_limit: "reached the time limit",
  stalled: "could improve no further",
};

const COLUMNS = [
  { title: "Candidate", cell: ({ structure }) => description(structure) },
  { title: "Share", cell: ({ weight }) => weight > 0 && chip(percent(weight), "accent") },
  { title: "Surprise", numeric: true, cell: ({ nlpd }) => nlpd.toFixed(3) },
  { title: "Typical error", numeric: true, cell: ({ rmse }) => number(rmse) },
];

export function candidatesCard({ report }) {
  const { members, seconds } = report;
  if (report.candidates.length === 0) return null;
  const ranked = report.candidates.toSorted((a, b) => b.weight - a.weight || a.nlpd - b.nlpd);
  const hint = `${counted(ranked.length, "candidate")} in ${duration(seconds)}; lower scores are better. ${outcome(members)}`;
  const rest = ranked.splice(SHOWN_CANDIDATES);
  const list = (candidates) => h("div.candidates", table("Candidates", COLUMNS, candidates));
  return card(
    { title: "What was tried", hint },
    list(ranked),
    rest.length > 0 && disclosure(counted(rest.length, "more candidate"), list(rest)),
  );
}

function outcome(members) {
  if (members.length > 1) return `The model is a mix of ${members.length}, in the shares shown.`;
  const [{ structure, optimizer }] = members;
  if (structure.kernel === null) return "No GP clearly beat the mean.";
  return `The chosen fit ${ENDINGS[optimizer.ending]}.`;
}
