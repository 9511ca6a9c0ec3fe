// A form that predicts one row, and the curl call that does the same.

import * as api from "../api.js";
import { h } from "../dom.js";
import { percent } from "../format.js";
import { clear, load, loaded, warnings } from "../states.js";
import { card, disclosure } from "../widgets.js";
import { curlCall } from "./curl.js";
import { distributionChart } from "./distribution.js";
import { rowEditor } from "./editors.js";
import { hasTies, LEVEL, written } from "./values.js";

/** `onTried` is given the row, as a map from column to value, and null once it is edited. */
export function predictionCard(model, onTried) {
  const editor = rowEditor(model.columns);
  const request = () => ({ records: [Object.fromEntries(editor.read())], interval: LEVEL });
  const curl = curlCall(api.predictAddress(model.reference));
  const outcome = h("output.stack");

  const oninput = () => {
    clear(outcome);
    onTried(null);
    curl.show(request());
  };
  const onsubmit = (event) => {
    event.preventDefault();
    load(outcome, () => answer(model, request()));
    onTried(editor.read());
  };
  curl.show(request());

  const predict = h("button.primary", "Predict");
  return card(
    { title: "Try a row", hint: "Leave a field blank for a missing value." },
    h("form.stack", { onsubmit, oninput }, editor.element, predict, outcome),
    disclosure("The same with curl", curl.element),
  );
}

async function answer(model, request) {
  const reply = await api.predict(model.reference, request);
  const { mean, lower, upper } = written(reply, 0);
  const odds = `${hasTies(model.report.shape) ? "At least " : ""}${percent(LEVEL)} likely`;
  const place = lower === upper ? `to be ${lower}` : `between ${lower} and ${upper}`;
  return [
    h(
      "div.answer",
      h("p.hint", `Expected ${model.target}`),
      h("p.figure", mean),
      h("p", `${odds} ${place}`),
    ),
    warnings(reply.warnings),
    loaded(() => distributionChart(model, request.records)),
  ];
}
