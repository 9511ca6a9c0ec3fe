// One job: its progress and a way to cancel it. When it succeeds, its model takes its place.

import * as api from "../api.js";
import { fill, h } from "../dom.js";
import { capitalized, counted, percent, timestamp } from "../format.js";
import { action, failure, loaded, warnings } from "../states.js";
import { chip, heading } from "../widgets.js";

const POLL_SECONDS = 0.4;
const RETRY_MS = 2000;

export function jobPage(id) {
  const page = loaded(async () => {
    const job = await api.getJob(id, 0);
    const view = progressView(job);
    follow(job, view, () => page.isConnected);
    const lead = `Submitted ${timestamp(job.created_at)}.`;
    return [heading(job.name, lead, view.status), view.element, warnings(job.warnings)];
  });
  return page;
}

async function follow(job, view, isWatched) {
  while (isWatched()) {
    if (job.status === "succeeded") return location.replace(`#/models/${job.model}`);
    view.show(job);
    if (job.finished_at) return;
    try {
      job = await api.getJob(job.id, POLL_SECONDS);
      fill(view.trouble);
    } catch (error) {
      fill(view.trouble, failure(error.passing ? `${error.message} Still trying.` : error.message));
      if (!error.passing) return;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

function progressView({ id }) {
  const [status, stage, detail] = [h("div", { role: "status" }), h("h2"), h("p.hint")];
  const [trouble, refusal] = [h("div"), h("div")];
  const bar = h("progress", { value: 0, "aria-label": "Progress" });
  const onclick = action(refusal, () => api.cancelJob(id));
  const element = h(
    "div.card.stack",
    h("div.stack.tight", stage, detail),
    bar,
    h(
      "div.row.apart",
      h("p.hint", "The job goes on if you leave this page."),
      h("button", { type: "button", onclick }, "Cancel"),
    ),
    trouble,
    refusal,
  );

  function show(job) {
    if (status.textContent !== job.status) fill(status, chip(job.status, job.status));
    if (job.finished_at) return fill(element, ending(job));
    const { fraction, iteration } = job.progress;
    bar.value = fraction;
    fill(stage, job.status === "queued" ? "Waiting for a worker" : capitalized(job.progress.stage));
    fill(detail, `${percent(fraction)} done, after ${counted(iteration, "iteration")}.`);
  }

  return { element, status, trouble, show };
}

function ending(job) {
  return [
    job.status === "failed"
      ? failure(job.error)
      : h("p", "This job was stopped, and made no model."),
    h("div.row", h("a.button", { href: "#/" }, "Train another")),
  ];
}
