// The first page: bring a table, or try the example.

import * as api from "../api.js";
import { fill, h } from "../dom.js";
import { dropZone } from "../files/drop-zone.js";
import { modelTable } from "../model/summaries.js";
import { action, loaded } from "../states.js";
import { trainingForm } from "../training/form.js";
import { card, heading } from "../widgets.js";

const RECENT_MODELS = 5;

export function homePage() {
  const page = h("div.stack", { tabindex: -1 });
  const start = () =>
    fill(
      page,
      heading("New model", "Bring a table, and get a regression model that knows how sure it is."),
      dropZone((file) => fill(page, trainingForm(file, start)).focus()),
      example(),
      recentModels(),
    );
  return start();
}

function example() {
  const problem = h("div");
  const onclick = action(problem, async () => {
    const file = new File([await api.getExample()], "engel.csv");
    const job = await api.train(file, { name: "engel-example", target: "foodexp" });
    location.hash = `#/jobs/${job.id}`;
  });
  const story = h(
    "div.stack.tight",
    h("h2", "No table at hand?"),
    h("p", "Predict what 235 Belgian households spent on food from their income."),
    h(
      "p.hint",
      "Collected by Ernst Engel in 1857, and a standard example of variable noise since Koenker ",
      "and Bassett (1982). Public domain; this copy comes from the statsmodels package.",
    ),
  );
  const button = h("button", { type: "button", onclick }, "Try the example");
  return h("section.card.stack", h("div.example.row.apart", story, button), problem);
}

function recentModels() {
  const list = loaded(async () => modelTable((await api.listModels(0, RECENT_MODELS)).items));
  return card({ title: "Recent models", aside: h("a", { href: "#/models" }, "See all") }, list);
}
