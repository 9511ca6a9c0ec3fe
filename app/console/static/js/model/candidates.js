// What the model is made of, and what else was tried.

import { h } from "../dom.js";
import { counted, duration, number, percent } from "../format.js";
import { card, chip, disclosure, table } from "../widgets.js";

const SHOWN_CANDIDATES = 6;
const KERNELS = { rbf: "RBF", matern52: "Matérn 5/2", matern32: "Matérn 3/2" };
const TERMS = {
  slope: "slopes",
  curve: "curves",
  product: "products",
  level: "effects of levels",
  level_slope: "slopes by level",
};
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
  const outcome =
    members.length > 1
      ? `The model is a mix of ${members.length}, in the shares shown.`
      : `The chosen fit ${ENDINGS[members[0].optimizer.ending]}.`;
  const hint = `${counted(ranked.length, "candidate")} in ${duration(seconds)}; lower scores are better. ${outcome}`;
  const rest = ranked.splice(SHOWN_CANDIDATES);
  const list = (candidates) => h("div.candidates", table("Candidates", COLUMNS, candidates));
  return card(
    { title: "What was tried", hint },
    list(ranked),
    rest.length > 0 && disclosure(counted(rest.length, "more candidate"), list(rest)),
  );
}

function description(structure) {
  const traits = [
    structure.pseudo_inputs && counted(structure.pseudo_inputs, "pseudo-input"),
    structure.dimensions && counted(structure.dimensions, "dimension"),
    structure.objective?.toUpperCase(),
    KERNELS[structure.kernel] ?? structure.kernel,
    structure.noise_function && "learned noise",
    structure.target_transform !== "none" && `${structure.target_transform} of the target`,
    structure.input_warp && "skewed inputs evened out",
    structure.learned_warp && "learned warp of the inputs",
    ...structure.terms.map((kind) => TERMS[kind]),
    structure.noise_free && "no noise",
    structure.local && "corrected from near rows",
    structure.reweighted && "tails count for less",
  ];
  return [h("b", structure.method), " ", h("span.muted", traits.filter(Boolean).join(" · "))];
}
