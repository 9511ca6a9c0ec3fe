// The strategy that trained a model, the members that it made, and the features that it skipped.

import { h } from "../dom.js";
import { counted, percent } from "../format.js";
import { card, chip, table } from "../widgets.js";
import { description } from "./structure.js";

const STRATEGIES = {
  paper: "It fits the method that was named, as the paper defines it.",
  series: "It gives each series its own trend and seasons, and is scored by a backtest.",
  small_tables: "It mixes several GPs under firm priors, since few rows can be held out.",
  large_tables: "It searches among sparse GPs, and lets held-out rows choose.",
};
const UNRECORDED = "The release that trained this model did not record its strategy.";
const MEMBERS = [
  { title: "Member", cell: ({ structure }) => description(structure) },
  { title: "Share", cell: ({ weight }) => chip(percent(weight), "accent") },
];

/** The card, and a `pointer` to it for the top of the page if any feature was skipped. */
export function strategyCard({ report: { strategy, members, skipped } }) {
  const hint = strategy
    ? ["Strategy: ", h("code", strategy), ". ", STRATEGIES[strategy]]
    : UNRECORDED;
  const item = ({ feature, reason }) =>
    h("li", h("b", withCode(capitalised(feature)), "."), " ", withCode(reason));
  const list = h("ul.skipped", { "aria-label": "Skipped" }, skipped.map(item));
  const element = card(
    { title: "How it was trained", hint },
    h("div.candidates", table("Members", MEMBERS, members)),
    skipped.length > 0 && h("div.stack.tight", h("h3", "Skipped"), list),
  );
  element.tabIndex = -1;
  const onclick = () => {
    element.scrollIntoView();
    element.focus();
  };
  const label = `${counted(skipped.length, "feature")} skipped`;
  const pointer = skipped.length > 0 && h("button.quiet", { type: "button", onclick }, label);
  return { element, pointer };
}

function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** The service writes the names of fields between backticks. */
function withCode(text) {
  return text.split("`").map((part, place) => (place % 2 ? h("code", part) : part));
}
