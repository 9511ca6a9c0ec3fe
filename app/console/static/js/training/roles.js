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
  group: { label: "Group", hint: "Such as a batch or a person; held out whole." },
  weight: { label: "Weight", kinds: AMOUNTS, hint: "How much each row counts." },
  noise_sd: { label: "Known error", kinds: AMOUNTS, hint: "Each row's, as a standard deviation." },
};

export function canBeTarget({ kind }) {
  return ROLES.target.kinds.includes(kind);
}

/** `onChange` is given a map from column to the name of its role. */
export function rolePickers(columns, onChange) {
  const pickers = Object.entries(ROLES).map(([name, { blank = "None", kinds, ...words }]) => {
    const fitting = columns.filter(({ kind }) => kinds?.includes(kind) ?? true);
    const choices = [["", blank], ...fitting.map((column) => [column.name, column.name])];
    const control = select(choices, { onchange, required: name === "target" });
    return { name, control, ...words };
  });

  function onchange() {
    const taken = new Map(pickers.map(({ control, label }) => [control.value, label]));
    taken.delete("");
    for (const option of pickers.flatMap(({ control }) => [...control.options])) {
      option.disabled = taken.has(option.value) && !option.selected;
    }
    onChange(taken);
  }

  const [target, ...others] = pickers.map(({ label, control, hint }) => field(label, control, hint));
  const values = () => Object.fromEntries(pickers.map(({ name, control }) => [name, control.value]));
  return { target, others, values };
}
