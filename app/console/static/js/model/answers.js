// A table of predicted rows, which can be downloaded.

import { h } from "../dom.js";
import { downloadButton } from "../files/saving.js";
import { counted } from "../format.js";
import { table } from "../widgets.js";
import { intervalName } from "./bands.js";
import { LEVEL, written } from "./values.js";

export const ANSWER_FIELDS = { outputs: ["mean"], interval: LEVEL };

/** The answers follow the `leading` columns, whose cells are given a row's number. */
export function answersTable(label, { target }, leading, reply, download, mostRows = Infinity) {
  const interval = (row) => {
    const { lower, upper } = written(reply, row);
    return `${lower} to ${upper}`;
  };
  const columns = [
    ...leading,
    { title: `Expected ${target}`, numeric: true, cell: (row) => h("b", written(reply, row).mean) },
    { title: intervalName(), numeric: true, cell: interval },
  ];
  const count = reply.mean.length;
  const rows = Array.from({ length: Math.min(count, mostRows) }, (_, row) => row);
  const extent = `${rows.length < count ? `The first ${rows.length} of ` : ""}${counted(count, "row")}.`;
  const problem = h("div");
  const button = downloadButton("Download CSV", download.name, download.fetch, problem);
  return [table(label, columns, rows), h("div.row.apart", h("p.hint", extent), button), problem];
}
