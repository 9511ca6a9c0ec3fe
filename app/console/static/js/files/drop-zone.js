// Takes a file, dropped or chosen.

import { h } from "../dom.js";

export function dropZone(onFile) {
  const take = ([file]) => file && onFile(file);
  const onchange = () => {
    take(input.files);
    input.value = ""; // or the same file, once mended, could not be chosen again
  };
  const input = h("input.unseen", { type: "file", onchange });
  const zone = h(
    "div.drop",
    {
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop: (event) => {
        zone.classList.remove("over");
        take(event.dataTransfer.files);
      },
    },
    h("p.invitation", "Drop a table here"),
    h("p.muted", "CSV, TSV, Excel, Parquet or JSON, with a row for each observation."),
    h("label.button.primary", "Choose a file", input),
  );
  return zone;
}
