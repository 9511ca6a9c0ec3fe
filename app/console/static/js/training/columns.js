// The table of a file's columns, in which each can be left out or read as a category.

import { fill, h } from "../dom.js";
import { number, span } from "../format.js";
import { chip, select, wrappingTable } from "../widgets.js";

const KIND_NAMES = {
  number: "Number",
  boolean: "Yes or no",
  date: "Date",
  time: "Time or duration",
  category: "Category",
  left_out: "Left out",
  unreadable: "Unreadable",
};
const UNUSABLE = ["left_out", "unreadable"];
const SHOWN_LEVELS = 5;

export function columnPicker(columns) {
  const rows = columns.map(columnRow);
  const element = wrappingTable(
    "Columns",
    [
      { title: "Use", cell: (row) => row.use },
      { title: "Column", cell: (row) => h("b", row.column.name) },
      { title: "Read as", cell: (row) => row.kind },
      { title: "Missing", numeric: true, cell: (row) => number(row.column.missing || null) },
      { title: "Values", cell: (row) => h("span.muted", values(row.column)) },
    ],
    rows,
  );
  element.classList.add("columns");
  const named = (treatment) =>
    rows.filter((row) => row.treatment() === treatment).map((row) => row.column.name);
  return {
    element,
    setRoles: (roles) => rows.forEach((row) => row.setRole(roles.get(row.column.name))),
    values: () => ({ ignore: named("ignored"), categorical: named("categorical") }),
  };
}

function columnRow(column) {
  const usable = !UNUSABLE.includes(column.kind);
  const tick = h("input", {
    type: "checkbox",
    checked: usable,
    disabled: !usable,
    "aria-label": `Use ${column.name}`,
  });
  const onchange = () => {
    tick.checked = usable || picker.value === "category";
    tick.disabled = !tick.checked;
  };
  const picker = select(
    [column.kind, "category"].map((kind) => [kind, KIND_NAMES[kind]]),
    { onchange, "aria-label": `Read ${column.name} as` },
  );
  const [use, kind] = [h("div"), h("div")];
  let hasRole = false;

  function setRole(role) {
    hasRole = role !== undefined;
    const fixed = hasRole || column.kind === "category" || column.kind === "boolean";
    fill(use, hasRole ? chip(role.toLowerCase(), "accent") : tick);
    if (hasRole && !usable) fill(kind, role);
    else fill(kind, fixed ? KIND_NAMES[column.kind] : picker);
  }

  function treatment() {
    if (hasRole) return "by its role";
    if (!tick.checked) return "ignored";
    return picker.value === column.kind ? "as read" : "categorical";
  }

  setRole();
  return { column, use, kind, setRole, treatment };
}

function values(column) {
  if (column.kind === "unreadable") return "See the warning above.";
  if (column.note) return column.note;
  if (column.kind === "boolean") return "yes, no";
  if (column.kind !== "category") return span(column);
  const shown = column.levels.slice(0, SHOWN_LEVELS);
  const others = column.distinct - shown.length;
  return shown.join(", ") + (others > 0 ? ` and ${number(others)} more` : "");
}
