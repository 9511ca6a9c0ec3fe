// Charts of how the model did on rows that it was not fitted to.

import { counted, numberAtScale, percent } from "../format.js";
import { chart, color } from "../plot.js";
import { loaded } from "../states.js";
import { card } from "../widgets.js";

export function heldOutCard({ target, report }) {
  const { actual, predicted, predicted_sd: sd } = report.validation;
  const hovertext = actual.map((value, i) => {
    const write = (y) => numberAtScale(y, sd[i]);
    return `Actual ${write(value)}<br>Predicted ${write(predicted[i])} ± ${write(sd[i])} (1 sd)`;
  });
  const all = [...actual, ...predicted];
  const traces = [
    diagonal("Perfect", Math.min(...all), Math.max(...all)),
    {
      name: "A held-out row",
      x: actual,
      y: predicted,
      mode: "markers",
      marker: { color: color("accent"), opacity: 0.55, size: 6 },
      hoverinfo: "text",
      hovertext,
    },
  ];
  const title = "Predicted against actual";
  const axes = { x: { title: `Actual ${target}` }, y: { title: `Predicted ${target}` } };
  const hint = `${counted(actual.length, "row")} held out from the fit. The nearer the line, the better.`;
  return card(
    { title, hint },
    loaded(() => chart(title, traces, axes)),
  );
}

export function calibrationCard({ report }) {
  const points = report.validation.calibration;
  const traces = [
    diagonal("Perfect", 0, 1),
    {
      name: "This model",
      x: points.map((point) => point.level),
      y: points.map((point) => point.coverage),
      mode: "lines+markers",
      line: { color: color("accent"), width: 2.5 },
      hoverinfo: "text",
      hovertext: points.map((p) => `${percent(p.level)} intervals held ${percent(p.coverage)}`),
    },
  ];
  const scale = () => ({ tickformat: ".0%", range: [0, 1.07] });
  const axes = {
    x: { title: "Interval asked for", ...scale() },
    y: { title: "True values inside it", ...scale() },
  };
  const hint = "Below the line the model is too sure of itself; above it, too cautious.";
  const plot = loaded(() => chart("Calibration", traces, axes));
  return card({ title: "Calibration: do the intervals hold?", hint }, plot);
}

function diagonal(name, low, high) {
  const line = { color: color("edge"), width: 1.5, dash: "dash" };
  return { name, x: [low, high], y: [low, high], mode: "lines", line, hoverinfo: "skip" };
}
