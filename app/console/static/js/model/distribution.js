// A chart of one row's whole predictive distribution.

import { h } from "../dom.js";
import { number, numberAtScale } from "../format.js";
import { chart, color } from "../plot.js";
import { chances } from "./chances.js";

const FEW_BARS = 8;

export async function distributionChart(model, records) {
  const { whole, bins, masses, beyond } = await chances(model, records);
  const traces = [bars(bins, whole), masses.length > 0 && stems(masses)].filter(Boolean);
  const plot = await chart(`The chance of each ${model.target}`, traces, {
    x: { title: model.target, showgrid: false, ...(whole && bins.length < FEW_BARS && { dtick: 1 }) },
    y: { title: "Chance", tickformat: "~%", rangemode: "tozero" },
    showlegend: false,
    hovermode: "x",
  });
  const notes = [
    masses.map((mass) => `${massReadout(mass)}. `),
    beyond >= 1e-4 && `Beyond the chart: ${chance(beyond)}.`,
  ];
  return h("div.distribution.stack.tight", plot, h("p.hint", notes));
}

function bars(bins, whole) {
  const readout = (bin) => {
    const write = (value) => numberAtScale(value, bin.upTo - bin.above);
    const ends = new Set([whole ? bin.above + 1 : bin.above, bin.upTo].map(write));
    return `${[...ends].join(" to ")}: ${chance(bin.chance)}`;
  };
  return {
    name: "Ranges",
    type: "bar",
    x: bins.map(({ above, upTo }) => (above + upTo + (whole ? 1 : 0)) / 2),
    y: bins.map((bin) => bin.chance),
    width: bins.map(({ above, upTo }) => upTo - above),
    marker: { color: color("accent"), line: { color: color("surface"), width: 1 } },
    hoverinfo: "text",
    hovertext: bins.map(readout),
  };
}

/** A point mass has no width, and a bar would spread it over its neighbours. */
function stems(masses) {
  const y = masses.map((mass) => mass.chance);
  return {
    name: "Point masses",
    x: masses.map(({ value }) => value),
    y,
    mode: "markers",
    marker: { color: color("contrast"), size: 9 },
    error_y: { array: y.map(() => 0), arrayminus: y, color: color("contrast"), width: 0 },
    hoverinfo: "text",
    hovertext: masses.map(massReadout),
  };
}

function massReadout(mass) {
  return `Point mass at ${number(mass.value, 10)}: ${chance(mass.chance)}`;
}

/** Rounding must claim neither "never" nor "always". */
function chance(share) {
  return share > 0.999 ? "over 99.9%" : `${number(100 * share, share > 0.99 ? 3 : 2)}%`;
}
