// Charts, in one style. plotly.js is large, so it is fetched when the first chart is due.

import { h } from "./dom.js";

const LONGEST_LABEL = 48;
const CONFIG = { displayModeBar: false, showTips: false };
let library = null;

/** plotly reads markup in its labels, so a user's text must pass through here. */
export function label(text, longest = LONGEST_LABEL) {
  const letters = [...text];
  const short = letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** One of the style sheet's colours. */
export function color(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** An element that draws itself once it is on the page. `x` and `y` are {title, ...plotly's}. */
export async function chart(description, traces, { x, y, ...layout }) {
  const plotly = await loadPlotly();
  const element = h("div.plot", { role: "img", "aria-label": description });
  const observer = new ResizeObserver(() => {
    if (!element.isConnected) {
      observer.disconnect();
      plotly.purge(element);
    } else if (element.clientWidth > 0) {
      const size = { width: element.clientWidth, height: element.clientHeight };
      const axes = { xaxis: axis(x), yaxis: axis(y) };
      plotly.newPlot(element, traces, { ...frame(), ...size, ...axes, ...layout }, CONFIG);
    }
  });
  observer.observe(element);
  return element;
}

function frame() {
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: color("muted") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    margin: { l: 8, r: 8, t: 8, b: 8 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: {
      bgcolor: color("surface"),
      bordercolor: color("edge"),
      font: { color: color("text") },
    },
    dragmode: false, // or a finger on a chart could not scroll the page
  };
}

function axis({ title, ...settings }) {
  return {
    title: { text: label(title), standoff: 10 },
    automargin: true,
    ticklabelstandoff: 5,
    fixedrange: true,
    zeroline: false,
    gridcolor: color("line"),
    exponentformat: "e",
    minexponent: 6,
    ...settings,
  };
}

function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const onload = () => resolve(window.Plotly);
    const onerror = () => {
      library = null;
      reject(new Error("The charting library could not be loaded."));
    };
    document.head.append(h("script", { src: "console/plotly.min.js", onload, onerror }));
  });
  return library;
}
