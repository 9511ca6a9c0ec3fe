// The optional fields of a training request. The service takes a blank one as left out.

import { h } from "../dom.js";
import { field, select } from "../widgets.js";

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
  const column = (placeholder = "No column") => h("input", { placeholder, spellcheck: "false" });
  const shapes = [
    ["auto", "Find it"],
    ["gaussian", "Gaussian"],
  ];
  return group([
    ["time", "Time", column("The only date"), "What orders the rows, for forecasts."],
    ["group", "Group", column(), "Such as a batch or a person; held out whole."],
    ["weight", "Weight", column(), "How much each row counts."],
    ["noise_sd", "Known error", column(), "Each row's, as a standard deviation."],
    ["target_min", "Least target", bound()],
    ["target_max", "Greatest target", bound()],
    ["target_shape", "Shape", select(shapes), "Bounds, counts, zeros and tails."],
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

export function readingFields() {
  const detect = ["", "Detect"];
  const delimiters = [detect, [",", "Comma"], [";", "Semicolon"], ["\t", "Tab"], ["|", "Bar"]];
  const text = () => h("input", { placeholder: "Detect", spellcheck: "false" });
  return group([
    ["delimiter", "Delimiter", select(delimiters)],
    ["decimal", "Decimal mark", select([detect, [".", "Point"], [",", "Comma"]])],
    ["header", "Header row", select([detect, ["true", "Yes"], ["false", "No"]])],
    ["encoding", "Encoding", text(), "Such as cp1252."],
    ["date_format", "Date format", text(), "Such as %d/%m/%Y."],
    ["sheet", "Sheet", text(), "Of a workbook."],
    ["missing_values", "Marks of a gap", text(), "Such as -999, with commas between."],
    ["earliest_year", "Earliest year", text(), "Of those written with two digits."],
  ]);
}

/** Each entry is [the API's field, label, control, hint]. */
function group(entries) {
  return {
    element: h(
      "div.fields",
      entries.map(([, ...parts]) => field(...parts)),
    ),
    values: () => Object.fromEntries(entries.map(([name, , control]) => [name, control.value])),
  };
}
