// The list of models.

import * as api from "../api.js";
import { h } from "../dom.js";
import { modelTable } from "../model/summaries.js";
import { load } from "../states.js";
import { heading, pager } from "../widgets.js";

export function modelsPage() {
  const list = h("div.card.stack");
  const render = async (offset) => {
    const page = await api.listModels(offset);
    return [modelTable(page.items), pager(list, page, render)];
  };
  load(list, () => render(0));
  const create = h("a.button.primary", { href: "#/" }, "New model");
  return h("div.stack", heading("Models", "The newest version of each.", create), list);
}
