// Previews a file, and reads it again with whatever the user overrides.

import * as api from "../api.js";
import { h } from "../dom.js";
import { failure, load, loading } from "../states.js";
import { disclosure, fieldGroup, select } from "../widgets.js";

/** `body` holds what `render(preview, readFields)` makes, and `overrides` the way to change it. */
export function tableReader(file, render) {
  const body = h("div.stack");
  const reading = readingFields();
  const onsubmit = (event) => {
    event.preventDefault();
    read();
  };
  const overrides = disclosure(
    "Not read as you meant?",
    h("form.stack", { onsubmit }, reading.element, h("div.row", h("button", "Read again"))),
  );

  function read() {
    const fields = reading.values();
    const preview = async () => {
      try {
        return render(await api.previewTable(file, fields), fields);
      } catch (error) {
        if (error.passing) throw error;
        overrides.open = true;
        return failure(error.message);
      }
    };
    load(body, preview, loading("Reading the table…"));
  }

  read();
  return { body, overrides };
}

/** The file's name without its endings. */
export function stem(file) {
  return file.name.replace(/(\.\w+)?(\.gz)?$/i, "");
}

function readingFields() {
  const detect = ["", "Detect"];
  const delimiters = [detect, [",", "Comma"], [";", "Semicolon"], ["\t", "Tab"], ["|", "Bar"]];
  const text = () => h("input", { placeholder: "Detect", spellcheck: "false" });
  return fieldGroup([
    ["delimiter", "Delimiter", select(delimiters)],
    ["decimal", "Decimal mark", select([detect, [".", "Point"], [",", "Comma"]])],
    ["header", "Header row", select([detect, ["true", "Yes"], ["false", "No"]])],
    ["encoding", "Encoding", text(), "Such as cp1252."],
    ["date_format", "Date format", text(), "Such as %d/%m/%Y."],
    ["sheet", "Sheet", text(), "Of a workbook."],
    ["missing_values", "Missing values", text(), "Their marks, such as -999, with commas between."],
    ["earliest_year", "Earliest year", text(), "Of those written with two digits."],
  ]);
}
