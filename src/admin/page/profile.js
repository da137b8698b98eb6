// Which profile the verbs, flame graph and totals show: the live one, one that is held, or a recorded one.

import { byId, dateAndTime, duration, grouped, hasSelection, inputById, percent } from "./elements.js";
import { flameFile, showFlame } from "./flame.js";
import { explained, latestOnly } from "./server.js";
import { checkSource } from "./source.js";
import { showTotals } from "./totals.js";
import { showVerbs } from "./verbs.js";

/**
 * @typedef {import("./verbs.js").Verbs & import("./totals.js").Totals & import("./flame.js").Stacks &
 *   {seconds: number, samples: number, since?: number, until?: number}} Report
 * @typedef {import("./picking.js").Span} Span
 */

/** @type {Report} */
const NOTHING = {
  seconds: 0,
  task_seconds: 0,
  samples: 0,
  verbs: [],
  commands: [],
  players: [],
  owners: [],
  builtins: [],
  frames: [],
  stacks: [],
};

const askForProfile = latestOnly();

let shown = { report: NOTHING, summary: "" };
/** Null for the live profile. @type {Span | null} */
let picked = null;
/** Whether the panels have yet to show the profile that was asked for. */
let isBehind = true;

/** @param {Report} report */
function summaryOf({ seconds, task_seconds, samples, since, until }) {
  if (!seconds) return picked ? "Nothing was recorded in this window." : "Starting the profiler…";
  // Older records are coarser, so the recording may cover more than the window.
  const span =
    since && until
      ? `the ${duration(seconds)} recorded from ${dateAndTime(since)} to ${dateAndTime(until)}`
      : `the last ${duration(seconds)}`;
  return `Tasks ran for ${percent(Math.min(task_seconds / seconds, 1))} of ${span}, by ${grouped(samples)} samples.`;
}

/**
 * @param {Report} report
 * @param {string} summary
 */
function show(report, summary) {
  shown = { report, summary };
  byId("profile-summary").textContent = summary;
  showVerbs(report);
  showFlame(report);
  showTotals(report);
}

function mustHold() {
  const isSelected = hasSelection(byId("profile"));
  byId("profile-hold").hidden = !isSelected || picked !== null;
  // Drawing between the press and the release would lose the click, or a selection that is just beginning.
  return inputById("hold").checked || isSelected || byId("profile").matches(":active");
}

async function fetchProfile() {
  const path = picked ? `recorded-profile?since=${picked.since}&until=${picked.until}` : "recent-profile";
  try {
    const report = await askForProfile(path);
    if (!report || (mustHold() && !isBehind)) return;
    isBehind = false;
    show(report, summaryOf(report));
  } catch (error) {
    if (isBehind) byId("profile-summary").textContent = explained(error);
  }
}

/** The reading of the recording that is under way, which a poll must not overtake. */
let reading = Promise.resolve();

export async function updateProfile() {
  await reading;
  if (!picked || isBehind) await fetchProfile();
  await checkSource();
}

/** @param {Span | null} span Null for the live profile. */
export function showProfileOf(span) {
  picked = span;
  isBehind = true;
  inputById("hold").checked = false;
  byId("hold-label").hidden = span !== null;
  byId("profile-hold").hidden = true;
  byId("profile").classList.toggle("recorded", span !== null);
  show(NOTHING, span ? "Reading the recording…" : summaryOf(NOTHING));
  reading = fetchProfile();
}

byId("save-flame").addEventListener("click", () => {
  // A link of another type is saved, and never run as a page of this site.
  const file = new Blob([flameFile(shown.report, shown.summary)], { type: "application/octet-stream" });
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "flame.svg" });
  link.click();
  URL.revokeObjectURL(link.href);
});
