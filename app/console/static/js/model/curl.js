// A request as a command that can be pasted into a shell.

import { fill, h } from "../dom.js";
import { currentKey } from "../key.js";

export function curlCall(url) {
  const code = h("pre", { tabindex: 0 });
  const button = h("button.quiet", { type: "button", onclick: copy }, "Copy");

  function show(body) {
    const parts = [
      `curl ${quoted(url)}`,
      currentKey() && '-H "Authorization: Bearer $SPGP_API_KEY"',
      "-H 'Content-Type: application/json'",
      `-d ${quoted(visible(spacedJson(body)))}`,
    ];
    fill(code, parts.filter(Boolean).join(" \\\n  "));
    fill(button, "Copy");
  }

  async function copy() {
    try {
      await navigator.clipboard.writeText(code.textContent);
      fill(button, "Copied");
    } catch {
      // Only a page on HTTPS or localhost has the clipboard.
      getSelection().selectAllChildren(code);
      fill(button, "Selected");
    }
  }

  return { element: h("div.stack.tight", code, h("div.row", button)), show };
}

/** On one line, with spaces at which it can wrap. */
function spacedJson(body) {
  return JSON.stringify(body, null, 1).replace(/\n */g, " ");
}

/** Inside single quotes a shell gives meaning to nothing but the closing quote. */
function quoted(text) {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/** Control and direction marks as JSON escapes, so that what is seen is what is run. */
function visible(json) {
  const escape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return json.replace(/[\p{Cc}\p{Cf}]/gu, (mark) => mark.split("").map(escape).join(""));
}
