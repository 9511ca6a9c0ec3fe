// Which columns the predictions would miss most.

import { h } from "../dom.js";
import { counted, percent } from "../format.js";
import { card, disclosure } from "../widgets.js";

const SHOWN_COLUMNS = 8;

export function relevanceCard({ ranked: columns }) {
  const bars = (some) =>
    h(
      "div.relevance",
      some.map(({ name, share }) => [
        h("span", name),
        h("progress", { value: share, max: columns[0].share || 1, "aria-hidden": "true" }),
        h("span.muted", percent(share)),
      ]),
    );
  const rest = columns.slice(SHOWN_COLUMNS);
  const hint =
    "How much worse predictions get without each column. That need not mean that it is a cause.";
  return card(
    { title: "Which inputs matter", hint },
    bars(columns.slice(0, SHOWN_COLUMNS)),
    rest.length > 0 && disclosure(counted(rest.length, "more column"), bars(rest)),
  );
}
