// Runs in a table, and the list of those that are under way.

import { fill, h } from "../dom.js";
import { counted, numberAtScale } from "../format.js";
import { rowEditor } from "../model/editors.js";
import { disclosure, table } from "../widgets.js";

const FINEST_SHARE = 1e-3; // of a column's range, that a run's value should show

/** A table's columns, whose cells are given a row's number. */
export function runColumns(columns, records) {
  return columns
    .filter(({ name }) => records.some((record) => Object.hasOwn(record, name)))
    .map(({ name, kind, low, high }) => ({
      title: name,
      numeric: kind === "number",
      cell: (row) => {
        const value = records[row][name] ?? "–";
        const scale = FINEST_SHARE * (high - low || value);
        return typeof value === "number" ? numberAtScale(value, scale) : String(value);
      },
    }));
}

export function pendingRuns(columns, onChange) {
  const list = h("div.stack");
  const editor = rowEditor(columns);
  let records = [];

  function set(changed) {
    records = changed;
    const remove = (row) => {
      const onclick = () => set(records.toSpliced(row, 1));
      return h("button.quiet", { onclick, "aria-label": `Remove run ${row + 1}` }, "Remove");
    };
    const actions = { title: h("span.unseen", "Actions"), numeric: true, cell: remove };
    fill(
      list,
      records.length > 0 && [
        h("h3", `${counted(records.length, "run")} under way`),
        h("p.hint", "Suggestions allow for these. The list is lost when you leave this page."),
        table("Runs under way", [...runColumns(columns, records), actions], [...records.keys()]),
      ],
    );
    onChange();
  }

  const add = (more) => set([...records, ...more]);
  const onsubmit = (event) => {
    event.preventDefault();
    add([Object.fromEntries(editor.read())]);
  };
  const form = h("form.stack", { onsubmit }, editor.element, h("div.row", h("button", "Add run")));
  return { element: [list, disclosure("Add a run that is under way", form)], add, read: () => records };
}
