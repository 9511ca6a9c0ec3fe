// A name's versions, and the aliases that point to them.

import * as api from "../api.js";
import { h } from "../dom.js";
import { action, load, reload } from "../states.js";
import { card, chip, field, modelLink, pager, select, wrappingTable } from "../widgets.js";
import { SUMMARY_COLUMNS } from "./summaries.js";

export function versionsCard({ name, version: shown }) {
  const [list, problem] = [h("div.stack", { tabindex: -1 }), h("div")];

  async function render(offset) {
    const page = await api.listVersions(name, offset);
    const change = (work) =>
      action(problem, async () => {
        await work();
        if (!list.isConnected) return;
        await reload(list, () => render(offset));
        list.focus({ preventScroll: true });
      });
    const columns = [
      { title: "Version", cell: versionLabel },
      {
        title: "Aliases",
        cell: ({ aliases }) =>
          h(
            "div.row",
            aliases.map((a) => aliasChip(a, change)),
          ),
      },
      ...SUMMARY_COLUMNS,
      {
        title: h("span.unseen", "Actions"),
        numeric: true,
        cell: (v) => deleteButton(v, page, change),
      },
    ];
    return [
      wrappingTable("Versions", columns, page.items),
      pager(list, page, render),
      aliasForm(page, change),
    ];
  }

  function versionLabel({ version }) {
    const text = `${name}:${version}`;
    return version === shown ? h("b", { "aria-current": "true" }, text) : modelLink(text);
  }

  function aliasChip(alias, change) {
    const onclick = change(async () => {
      if (confirm(`Remove the alias? Calls to ${name}:${alias} will fail.`)) {
        await api.deleteAlias(name, alias);
      }
    });
    const remove = h("button.quiet", { onclick, "aria-label": `Remove alias ${alias}` }, "×");
    return chip([alias, remove], "accent");
  }

  function deleteButton({ version }, { total }, change) {
    const onclick = change(async () => {
      if (!confirm(`Delete ${name}:${version} for good?`)) return;
      await api.deleteModel(`${name}:${version}`);
      if (version === shown || total === 1) location.hash = "#/models";
    });
    return h("button.quiet", { onclick, "aria-label": `Delete version ${version}` }, "Delete");
  }

  function aliasForm({ items }, change) {
    const alias = h("input", { required: true, placeholder: "production", spellcheck: "false" });
    const target = select(items.map(({ version }) => [version, `Version ${version}`]));
    if (items.some(({ version }) => version === shown)) target.value = shown;
    const onsubmit = change(() => api.setAlias(name, alias.value.trim(), Number(target.value)));
    const fields = [field("Alias", alias), field("Points to", target), h("button", "Set alias")];
    return h("form.row.bottom", { onsubmit }, fields);
  }

  load(list, () => render(0));
  const hint = [
    "Have programs call an alias, such as ",
    h("code", `${name}:production`),
    ". Moving it then promotes a version, or rolls one back.",
  ];
  return card({ title: "Versions and aliases", hint }, list, problem);
}
