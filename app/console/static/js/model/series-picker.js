// Picks one series: from a list if there are few, and otherwise by typing part of its name.

import { h } from "../dom.js";
import { searchBox, select } from "../widgets.js";
import { LISTED_LEVELS } from "./editors.js";

/** `read` gives the name that was picked, and `pick` picks one. Each change calls `onChange`. */
export function seriesPicker({ name, levels }, onChange) {
  const { control, suggestions } =
    levels.length <= LISTED_LEVELS
      ? { control: select(levels.map((level) => [level, level])) }
      : searchBox(levels);
  let picked = (control.value = levels[0]);

  function pick(series) {
    control.value = picked = series;
    control.scrollIntoView({ block: "nearest" });
    onChange();
  }

  control.setAttribute("aria-label", "Series");
  // The service matches other spellings, and says so if it knows no such series.
  control.addEventListener("change", () => pick(control.value.trim() || picked));
  const element = h("label.along", h("span.hint", name), control, suggestions);
  return { element, pick, read: () => picked };
}
