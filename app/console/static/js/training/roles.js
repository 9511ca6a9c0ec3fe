// The columns that have a part of their own: the target, and those that describe the rows.

import { field, select } from "../widgets.js";

// Amounts that are the same in every row are left out as inputs, but can still have a role.
const AMOUNTS = ["number", "left_out"];
const ROLES = {
  target: {
    label: "Target",
    blank: "Choose a column",
    kinds: ["number", "time"],
    hint: "The column to predict: numbers or durations.",
  },
  time: {
    label: "Time",
    blank: "The only date, if any",
    kinds: ["date", ...AMOUNTS],
    hint: "What orders the rows, for forecasts.",
  },
  group: { label: "Group", hint: "What tells series apart, or a batch that is held out whole." },
  weight: { label: "Weight", kinds: AMOUNTS, hint: "How much each row counts." },
  noise_sd: { label: "Known error", kinds: AMOUNTS, hint: "Each row's, as a standard deviation." },
};

export function canBeTarget({ kind }) {
  return ROLES.target.kinds.includes(kind);
}

/** `onChange` is given a map from column to the name of its role. */
export function rolePickers(columns, onChange) {
  function picker(name, title = ROLES[name].label, hint = ROLES[name].hint) {
    const { label, blank = "None", kinds } = ROLES[name];
    const fitting = columns.filter(({ kind }) => kinds?.includes(kind) ?? true);
    const choices = [["", blank], ...fitting.map((column) => [column.name, column.name])];
    const control = select(choices, { onchange, required: name === "target" });
    return { name, label, control, element: field(title, control, hint) };
  }

  const pickers = Object.keys(ROLES).map((name) => picker(name));
  const groupPickers = () => pickers.filter(({ name }) => name === "group");

  /** A group may have several columns, so there is always one more to choose. */
  function offerGroupColumn() {
    const offered = groupPickers();
    if (offered.some(({ control }) => control.value === "")) return;
    const more = picker("group", `Group column ${offered.length + 1}`, "Such as an item in a shop.");
    offered.at(-1).element.after(more.element);
    pickers.push(more);
  }

  function onchange() {
    offerGroupColumn();
    const taken = new Map(pickers.map(({ control, label }) => [control.value, label]));
    taken.delete("");
    for (const option of pickers.flatMap(({ control }) => [...control.options])) {
      option.disabled = taken.has(option.value) && !option.selected;
    }
    onChange(taken);
  }

  const [target, ...others] = pickers.map(({ element }) => element);
  const values = () => ({
    ...Object.fromEntries(pickers.map(({ name, control }) => [name, control.value])),
    group: groupPickers().flatMap(({ control }) => control.value || []),
  });
  return { target, others, values };
}
