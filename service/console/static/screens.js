// Chooses what fills the page: the board, the question for a key, or a notice that says what to do.

import { forgetKey, hasKey, setKey } from "./api.js";
import { byId } from "./dom.js";

const keyForm = byId("key-form");
const screens = [document.querySelector("main"), keyForm, byId("empty")];

function show(screen) {
  for (const each of screens) each.hidden = each !== screen;
  byId("forget-key").hidden = !hasKey();
}

export const showBoard = () => show(screens[0]);

export function showNotice(...texts) {
  texts.forEach((text, at) => (byId("empty").children[at].textContent = text));
  show(byId("empty"));
}

// Resolves once a key has been entered.
export function askForKey() {
  byId("key-error").textContent = hasKey() ? "That key was refused. Check it and try again." : "";
  forgetKey();
  show(keyForm);
  keyForm.reset();
  keyForm.elements.key.focus();
  return new Promise((resolve) => {
    keyForm.onsubmit = (event) => {
      event.preventDefault();
      setKey(keyForm.elements.key.value.trim());
      keyForm.reset();
      resolve();
    };
  });
}

export function showAccess(mayWrite) {
  document.body.classList.toggle("read-only", !mayWrite);
  byId("read-only").hidden = mayWrite;
}

byId("forget-key").onclick = () => {
  forgetKey();
  location.reload();
};
