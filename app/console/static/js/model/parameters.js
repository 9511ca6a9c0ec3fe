// A model's fitted parameters, which can run to many megabytes and so are fetched only when needed.

import * as api from "../api.js";
import { oncePer } from "./once.js";

const LARGEST_UNASKED_BYTES = 1 << 20;
const MOST_UNASKED_KEPT_ROWS = 150; // their factor is not in the file, but is in the parameters

/** Whether to wait until someone asks for what needs the parameters. */
export function isLarge(model) {
  return model.size_bytes > LARGEST_UNASKED_BYTES || model.kept_rows > MOST_UNASKED_KEPT_ROWS;
}

export const parametersOf = oncePer((model) => api.getParameters(model.reference));
