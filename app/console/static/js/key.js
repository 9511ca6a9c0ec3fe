// The API key. It is kept for this tab alone, and goes nowhere but the Authorization header.

import { h } from "./dom.js";
import { failure } from "./states.js";
import { field } from "./widgets.js";

const STORED_AS = "spgp-key";
const forgetButton = document.getElementById("forget-key");
let asking = null;

forgetButton.hidden = !currentKey();
forgetButton.addEventListener("click", () => {
  sessionStorage.removeItem(STORED_AS);
  location.reload();
});

export function currentKey() {
  return sessionStorage.getItem(STORED_AS);
}

/** Resolves to whether a key was given. Requests that are refused together share one dialog. */
export function askForKey(refusal) {
  asking ??= showDialog(refusal).finally(() => (asking = null));
  return asking;
}

function showDialog(refusal) {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  const dialog = h(
    "dialog",
    { "aria-label": "Key needed" },
    h(
      "form.stack",
      { method: "dialog" },
      h("h2", "This service needs a key"),
      currentKey() && failure(refusal),
      field("API key", input, "Its operator has one. It is kept until you close this tab."),
      h("button.primary", { value: "given" }, "Use key"),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      const given = dialog.returnValue === "given";
      if (given) sessionStorage.setItem(STORED_AS, input.value.trim());
      forgetButton.hidden = !currentKey();
      dialog.remove();
      resolve(given);
    });
  });
}
