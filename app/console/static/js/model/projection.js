// How a model with a projection blends its inputs into a few directions.

import { h } from "../dom.js";
import { counted, percent } from "../format.js";
import { load } from "../states.js";
import { card, disclosure, table } from "../widgets.js";
import { isLarge, parametersOf } from "./parameters.js";

const SHOWN_INPUTS = 12;
const STRONGEST = 55; // percent of the colour; any more and the figure on it is hard to read

export function projectionCard(model) {
  if (!model.report.members.some(({ structure }) => structure.dimensions)) return null;
  const body = h("div.projection.stack");
  const show = () => load(body, async () => projections(await parametersOf(model)));
  if (isLarge(model)) {
    body.append(
      h("div.row", h("button", { type: "button", onclick: show }, "Show the projection")),
    );
  } else {
    show();
  }
  const hint =
    "The model sees the inputs only through these blends of their standardised values. " +
    "The stronger its colour, the more that input counts.";
  return card({ title: "The projection", hint }, body);
}

function projections({ members, input_names: names }) {
  return members.map((member, index) => {
    const directions = member.projection ?? member.inputs.pca_basis;
    if (!directions) return null;
    const inputs = member.inputs.used
      .map((input, place) => ({ name: names[input], weights: directions.map((row) => row[place]) }))
      .sort((a, b) => Math.hypot(...b.weights) - Math.hypot(...a.weights));
    const largest = Math.max(...inputs.map(({ weights }) => Math.max(...weights.map(Math.abs))));
    const rest = inputs.splice(SHOWN_INPUTS);
    return [
      members.length > 1 && h("h3", `Member ${index + 1}, ${percent(member.weight)} of the mix`),
      weightTable(inputs, largest),
      rest.length > 0 && disclosure(counted(rest.length, "more input"), weightTable(rest, largest)),
    ];
  });
}

function weightTable(inputs, largest) {
  const blends = inputs[0].weights.map((_, index) => ({
    title: `Blend ${index + 1}`,
    numeric: true,
    cell: ({ weights }) => weightCell(weights[index], largest),
  }));
  return table("Projection", [{ title: "Input", cell: ({ name }) => name }, ...blends], inputs);
}

function weightCell(weight, largest) {
  const decimals = Math.min(Math.max(2, 1 - Math.floor(Math.log10(largest))), 6);
  const text = Number(weight.toFixed(decimals)).toFixed(decimals); // twice, to be rid of -0.00
  const cell = h(weight < 0 ? "span.weight.negative" : "span.weight", text);
  cell.style.setProperty("--strength", `${(STRONGEST * Math.abs(weight)) / largest}%`);
  return cell;
}
