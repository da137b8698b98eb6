// The dashboard: the token, and the polling that keeps each panel current.

import { byId, duration } from "./elements.js";
import { showFlame } from "./flame.js";
import { showPlots } from "./plots.js";
import { HOG_SECONDS, showHog, showWaiting } from "./tasks.js";
import { showVerbs } from "./verbs.js";

const STATUS_MILLISECONDS = 1000;
const PROFILE_MILLISECONDS = 2000;
const TIMEOUT_MILLISECONDS = 10000;

const hold = /** @type {HTMLInputElement} */ (byId("hold"));

/**
 * @param {string} text
 * @param {boolean} isGood
 */
function showState(text, isGood) {
  byId("state").textContent = text;
  byId("state").className = isGood ? "" : "bad";
}

function askForToken() {
  sessionStorage.removeItem("token");
  [byId("login").hidden, byId("dashboard").hidden] = [false, true];
  showState("Locked", false);
  byId("token").focus();
}

/**
 * @param {string} path
 * @param {string} method
 */
async function request(path, method = "GET") {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(`api/${path}`, { method, headers, signal: AbortSignal.timeout(TIMEOUT_MILLISECONDS) });
  if (response.status === 401) {
    byId("login-hint").textContent = "That is not the token. The server's log names the file that it is in.";
    askForToken();
  }
  if (response.status !== 200) throw new Error(await response.text());
  return response;
}

/** @param {string} path */
async function kill(path) {
  const outcome = await request(`${path}/kill`, "POST").then(() => "Killed.", (error) => error.message);
  byId("task-message").textContent = outcome;
}

async function updateStatus() {
  const status = await (await request("status")).json();
  [byId("login").hidden, byId("dashboard").hidden] = [true, false];
  byId("about").textContent = `${status.version} on ${location.host}, up ${duration(status.uptime_seconds)}`;
  const isHeld = status.held_seconds >= HOG_SECONDS;
  showState(isHeld ? `Held for ${duration(status.held_seconds)}` : "Taking input", !isHeld);
  showPlots(status.points);
  showHog(status, kill);
  showWaiting(status, kill);
}

async function updateProfile() {
  const report = await (await request("recent-profile")).json();
  // Drawing between the press and the release would lose the click.
  if (!hold.checked && !document.querySelector("button:active, .source:active")) {
    showVerbs(report);
    showFlame(report);
  }
}

/**
 * A hidden tab asks for nothing, which lets the server stop profiling.
 * @param {() => Promise<void>} update
 * @param {number} milliseconds
 */
async function poll(update, milliseconds) {
  if (sessionStorage.getItem("token") && !document.hidden) {
    await update().catch(() => byId("login").hidden && showState("No answer from the server", false));
  }
  setTimeout(poll, milliseconds, update, milliseconds);
}

/** @param {string} token */
function useToken(token) {
  // Anything else could not be put in a header.
  sessionStorage.setItem("token", token.replace(/[^!-~]/g, "") || "?");
}

function takeTokenFromLink() {
  const [, token] = location.hash.split("#token=");
  if (token) {
    useToken(token);
    history.replaceState(null, "", location.pathname);
  }
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  const field = /** @type {HTMLInputElement} */ (byId("token"));
  useToken(field.value);
  field.value = "";
});

byId("save-flame").addEventListener("click", async () => {
  // A link of another type is saved, and never run as a page of this site.
  const file = new Blob([await (await request("flame.svg")).blob()], { type: "application/octet-stream" });
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "flame.svg" });
  link.click();
  URL.revokeObjectURL(link.href);
});

addEventListener("hashchange", takeTokenFromLink);
takeTokenFromLink();
if (!sessionStorage.getItem("token")) askForToken();
poll(updateStatus, STATUS_MILLISECONDS);
poll(updateProfile, PROFILE_MILLISECONDS);
