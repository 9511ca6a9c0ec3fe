// The list of jobs, kept up to date.

import * as api from "../api.js";
import { h } from "../dom.js";
import { duration, percent } from "../format.js";
import { empty, load, reload } from "../states.js";
import { chip, heading, modelLink, moment, pager, wrappingTable } from "../widgets.js";

const REFRESH_MS = 2000;

const COLUMNS = [
  { title: "Name", cell: link },
  { title: "Status", cell: status },
  { title: "Task", cell: (job) => (job.kind === "append" ? "Add rows" : "Train") },
  { title: "Took", numeric: true, cell: took },
  { title: "Submitted", cell: (job) => moment(job.created_at) },
];

export function jobsPage() {
  const list = h("div.card.stack");
  let timer;
  const render = async (offset) => {
    clearTimeout(timer);
    const page = await api.listJobs(offset);
    if (page.total === 0) {
      return empty("No jobs yet.", h("a.button", { href: "#/" }, "Train a model"));
    }
    if (page.items.some((job) => !job.finished_at)) refreshSoon(offset);
    return [wrappingTable("Jobs", COLUMNS, page.items), pager(list, page, render)];
  };
  const refreshSoon = (offset) => {
    timer = setTimeout(() => {
      // Redrawing would take the focus from someone who is stepping through the list.
      if (list.querySelector(":focus-visible")) refreshSoon(offset);
      else if (list.isConnected) reload(list, () => render(offset));
    }, REFRESH_MS);
  };
  load(list, () => render(0));
  return h("div.stack", heading("Jobs", "Each one that succeeds makes a model version."), list);
}

function link(job) {
  return job.model ? modelLink(job.model) : h("a", { href: `#/jobs/${job.id}` }, job.name);
}

function status(job) {
  const done = job.status === "running" ? ` ${percent(job.progress.fraction)}` : "";
  return chip(job.status + done, job.status);
}

function took({ started_at: started, finished_at: finished }) {
  return started && finished ? duration((new Date(finished) - new Date(started)) / 1000) : "–";
}
