// Saves what the service sends. A plain link could not send the key.

import { h } from "../dom.js";
import { action } from "../states.js";

/** Errors are shown in `outlet`. */
export function downloadButton(label, name, fetchBlob, outlet) {
  const onclick = action(outlet, async () => {
    const href = URL.createObjectURL(await fetchBlob());
    h("a", { href, download: name }).click();
    URL.revokeObjectURL(href);
  });
  return h("button", { type: "button", onclick }, label);
}
