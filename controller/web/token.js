// Asks for the controller's token.

import { hasToken, setToken } from "./api.js";
import { byId } from "./dom.js";

export function askForToken() {
  const dialog = byId("token-dialog");
  const form = dialog.querySelector("form");
  dialog.querySelector(".problem").textContent = hasToken() ? "That token is wrong." : "";
  form.reset();
  dialog.showModal();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      setToken(form.elements.token.value.trim());
      dialog.close();
    };
    dialog.onclose = resolve;
  });
}
