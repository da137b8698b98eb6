// Getting the token: from the link that the server printed, or from the form.

import { byId, inputById } from "./elements.js";
import { token } from "./server.js";

const WHERE = "The server's log names the file that the token is in. The link that it printed will do too.";

/** @param {string} text A token, or a link that ends in one. */
function useToken(text) {
  const given = text.split("#token=").at(-1) ?? "";
  // Anything else could not be put in a header.
  sessionStorage.setItem("token", given.replace(/[^!-~]/g, "") || "?");
  showLogin("Checking…");
}

/** @param {string} hint */
export function showLogin(hint) {
  byId("login-hint").textContent = hint;
  byId("login").hidden = false;
  byId("dashboard").hidden = true;
}

/** @param {() => void} onLocked */
export function startLogin(onLocked) {
  /** @param {string} hint */
  function lock(hint) {
    sessionStorage.removeItem("token");
    showLogin(hint);
    byId("token").focus();
    onLocked();
  }

  function takeTokenFromLink() {
    if (!/^#token=./.test(location.hash)) return;
    useToken(location.hash);
    history.replaceState(null, "", location.pathname);
  }

  byId("login").addEventListener("submit", (event) => {
    event.preventDefault();
    useToken(inputById("token").value);
    inputById("token").value = "";
  });
  addEventListener("refused", () => lock(`That is not the token. ${WHERE}`));
  addEventListener("hashchange", takeTokenFromLink);
  takeTokenFromLink();
  if (!token()) lock(WHERE);
}
