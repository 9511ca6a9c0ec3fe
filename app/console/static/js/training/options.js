// The optional fields of a training request. The service takes a blank one as left out.

import { h } from "../dom.js";
import { fieldGroup, select } from "../widgets.js";

const METHODS = [
  ["auto", "auto: find the best"],
  ["spgp", "spgp: sparse"],
  ["spgp-dr", "spgp-dr: learn a projection"],
  ["spgp-hs", "spgp-hs: variable noise"],
  ["spgp-dr-hs", "spgp-dr-hs: both"],
  ["spgp-pca", "spgp-pca: fixed projection"],
  ["exact", "exact: for small tables"],
];

export function fitFields() {
  const efforts = [
    ["normal", "Normal"],
    ["fast", "Fast"],
    ["thorough", "Thorough"],
  ];
  const holdouts = [
    ["random", "Random rows"],
    ["last", "The last rows"],
  ];
  const transforms = [
    ["", "Automatic"],
    ["none", "None"],
    ["log", "Logarithm"],
  ];
  const keeping = [
    ["", "As the server is set"],
    ["true", "Yes"],
    ["false", "No"],
  ];
  const count = (placeholder) => h("input", { type: "number", min: 1, placeholder });
  const bound = () => h("input", { type: "number", step: "any", placeholder: "Find it" });
  const shapes = [
    ["auto", "Find it"],
    ["gaussian", "Gaussian"],
  ];
  const place = h("input", { placeholder: "None", spellcheck: "false" });
  return fieldGroup([
    ["holidays", "Holidays", place, "A country, or with its region: US, DE-BY."],
    ["target_min", "Least target", bound(), "If it can never be lower. A duration in seconds."],
    ["target_max", "Greatest target", bound(), "If it can never be higher."],
    ["target_shape", "Shape", select(shapes), "Bounds, counts, point masses and tails."],
    ["method", "Method", select(METHODS)],
    ["effort", "Effort", select(efforts), "How widely auto searches."],
    ["holdout", "Hold out", select(holdouts), "The last, if rows are in time order."],
    ["target_transform", "Transform", select(transforms), "A logarithm suits prices."],
    ["pseudo_inputs", "Pseudo-inputs", count("Automatic"), "How many points summarise the table."],
    ["dimensions", "Dimensions", count("Automatic"), "Of the projection, for dr and pca."],
    ["time_limit", "Time limit", count("None"), "Seconds; the best fit so far is kept."],
    ["keep_rows", "Keep rows", select(keeping), "More accurate, but the model holds your data."],
  ]);
}
