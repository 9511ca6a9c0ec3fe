// Shows the page that the address names: #/, #/models, #/models/NAME:3, #/jobs or #/jobs/ID.

import { fill, h } from "./dom.js";
import { capitalized } from "./format.js";
import { homePage } from "./pages/home.js";
import { jobPage } from "./pages/job.js";
import { jobsPage } from "./pages/jobs.js";
import { modelPage } from "./pages/model.js";
import { modelsPage } from "./pages/models.js";
import { empty } from "./states.js";

const main = document.querySelector("main");

function page(section, item) {
  if (section === "") return homePage();
  if (section === "models") return item ? modelPage(item) : modelsPage();
  if (section === "jobs") return item ? jobPage(item) : jobsPage();
  return empty("There is no such page.", h("a.button", { href: "#/" }, "Start again"));
}

function show() {
  const [, section = "", item] = location.hash.replace(/%3A/i, ":").split("/");
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.dataset.section === section ? "page" : null;
  }
  document.title = `${section === "models" && item ? item : capitalized(section || "new model")} · spgp`;
  fill(main, page(section, item));
}

addEventListener("hashchange", () => {
  show();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});

// A link to the page that is showing starts it afresh.
addEventListener("click", (event) => {
  if (event.target.closest("a")?.href === location.href) show();
});

// A file dropped beside the drop zone would replace the console.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
}

show();
