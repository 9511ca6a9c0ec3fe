// What a member or a candidate is made of, in one line.

import { h } from "../dom.js";
import { counted } from "../format.js";

const KERNELS = { rbf: "RBF", matern52: "Matérn 5/2", matern32: "Matérn 3/2" };
const BASIS_FUNCTIONS = {
  slope: "linear terms",
  curve: "linear splines",
  product: "interactions",
  level: "random effects",
  level_slope: "random slopes",
};

export function description(structure) {
  const hasGP = structure.kernel !== null;
  const name = hasGP ? structure.method : structure.drift ? "time-series component" : "the mean";
  const traits = [
    !hasGP && "no GP on the inputs",
    structure.pseudo_inputs && counted(structure.pseudo_inputs, "pseudo-input"),
    structure.dimensions && counted(structure.dimensions, "dimension"),
    structure.objective?.toUpperCase(),
    KERNELS[structure.kernel] ?? structure.kernel,
    structure.noise_function && "heteroscedastic noise",
    structure.target_transform !== "none" && `${structure.target_transform} of the target`,
    structure.input_warp && "skewed inputs evened out",
    structure.learned_warp && "learned input warping",
    ...structure.terms.map((kind) => BASIS_FUNCTIONS[kind]),
    structure.noise_free && "no noise",
    structure.local && "nearest-neighbour GP",
    hasGP && structure.drift && "time-series component",
    structure.reweighted && "reweighted for heavy tails",
  ];
  return [h("b", name), " ", h("span.muted", traits.filter(Boolean).join(" · "))];
}
