// The dashboard: its status line, and the polling that keeps each panel current.

import { HOG_SECONDS, forgetAlert, showAlert } from "./alert.js";
import { byId, clockTime, duration } from "./elements.js";
import { forgetKills } from "./kill.js";
import { showLogin, startLogin } from "./login.js";
import { blankPlots, showPlots } from "./plots.js";
import { updateProfile } from "./profile.js";
import { ask, poll, token } from "./server.js";
import { noteRecorder, updateStalls } from "./stalls.js";
import { showBusyChains, updateTasks } from "./tasks.js";

/**
 * @typedef {import("./alert.js").Activity & {version: string, now: number, started_at: number,
 *   uptime_seconds: number, recording: boolean, points: import("./plots.js").Point[]}} Status
 */

const STATUS_MILLISECONDS = 1000;
const PROFILE_MILLISECONDS = 2000;
const STALLS_MILLISECONDS = 5000;
/** The status does not wait for the world, so one that takes this long is not coming. */
const SILENCE_MILLISECONDS = 4000;

/** @type {Status | null} */
let latest = null;

/**
 * @param {string} text
 * @param {boolean} isGood
 */
function showState(text, isGood) {
  // A screen reader would say it again.
  if (byId("state").textContent !== text) byId("state").textContent = text;
  byId("state").className = isGood ? "" : "bad";
}

/** @param {Status} status */
function showStatus(status) {
  if (latest && latest.started_at !== status.started_at) {
    byId("restarted").textContent = `Restarted at ${clockTime(status.started_at)} ✕`;
    byId("restarted").hidden = false;
    forgetKills();
    forgetAlert();
  }
  latest = status;
  byId("login").hidden = true;
  byId("dashboard").hidden = false;
  document.body.classList.remove("stale");
  byId("about").textContent = `${status.version} on ${location.host}, up ${duration(status.uptime_seconds)}`;
  if (status.held_seconds >= HOG_SECONDS) showState(`Held for ${duration(status.held_seconds)}`, false);
  else if (status.busy_chains.some((chain) => chain.runaway)) showState("Taking input, with a runaway", false);
  else showState("Taking input", true);
  noteRecorder(status);
  showPlots(status.points);
  showAlert(status);
  showBusyChains(status.busy_chains);
}

function showSilence() {
  if (!latest || byId("dashboard").hidden) {
    showState("No answer", false);
    showLogin("No answer from the server, so the token could not be checked. Trying again…");
    return;
  }
  showState(`No answer since ${clockTime(latest.now)}`, false);
  byId("about").textContent = "What is shown is out of date.";
  document.body.classList.add("stale");
  blankPlots();
}

async function updateStatus() {
  const status = await ask("status?waiting=false", { milliseconds: SILENCE_MILLISECONDS }).catch(() => null);
  if (!token()) return;
  if (status) showStatus(status);
  else showSilence();
}

byId("restarted").addEventListener("click", () => (byId("restarted").hidden = true));
startLogin(() => showState("Locked", false));
poll(updateStatus, STATUS_MILLISECONDS);
poll(updateTasks, STATUS_MILLISECONDS);
poll(updateStalls, STALLS_MILLISECONDS);
poll(updateProfile, PROFILE_MILLISECONDS);
