// The recorded stalls, as a timeline and a list, and the choice of the window that they and the profile are of.

import { button, byId, counted, dateAndTime, duration, element, grouped, inputById, redraw, shape } from "./elements.js";
import { makePickable } from "./picking.js";
import { showProfileOf } from "./profile.js";
import { explained, latestOnly } from "./server.js";

/**
 * @typedef {import("./picking.js").Span} Span
 * @typedef {{at: number, seconds: number}} Moment
 * @typedef {Moment & {summary: string, details: string[], unfinished?: boolean}} Stall
 * @typedef {Span & {count: number, stalls: Stall[], timeline: Moment[]}} Stalls
 */

const PRESETS = { "5 min": 300, "1 h": 3600, "24 h": 86400, "7 days": 604800 };
/** So that the least stall does not look like a great one. */
const LEAST_TOP_SECONDS = 0.25;

const askForStalls = latestOnly();

/** The windows that have been picked, the present one last. With none, the page is live. @type {Span[]} */
let windows = [];
/** @type {import("./picking.js").Picture | null} */
let picture = null;
/** How far the server's clock is ahead of the browser's, in seconds. */
let skew = 0;
let isRecorded = false;
/** Whether the panel has yet to show the present window. */
let isBehind = true;

/** @param {Moment} moment */
const spanOf = ({ at, seconds }) => ({ since: at, until: at + seconds });

/** @param {Stalls} stalls */
function showTimeline({ since, until, timeline }) {
  const placeOf = (/** @type {number} */ time) => Math.min(Math.max((time - since) / (until - since), 0), 1);
  const longest = Math.max(0, ...timeline.map((it) => it.seconds));
  const spikes = timeline.map((it) => ({
    ...spanOf(it),
    left: placeOf(it.at),
    right: placeOf(it.at + it.seconds),
    // By its root, or one long stall would flatten all the others.
    height: Math.sqrt(it.seconds / Math.max(longest, LEAST_TOP_SECONDS)),
  }));
  picture = { spikes, timeAt: (place) => since + place * (until - since) };
  const bars = spikes.map(({ left, right, height }) => shape("path", { d: `M${left} 1V${1 - height}H${right}V1Z` }));
  byId("spikes").replaceChildren(shape("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, ...bars));
  byId("timeline-scale").replaceChildren(...[since, until].map((time) => element("span", "", dateAndTime(time))));
  return longest;
}

/** @param {Stall} stall */
function stallRow(stall) {
  const picker = button("link", dateAndTime(stall.at), String(stall.at), () => pickWindow(spanOf(stall)));
  picker.title = "Show the profile of this stall";
  const length = element("strong", "number", duration(stall.seconds) + (stall.unfinished ? "+" : ""));
  const details = stall.details.map((line) => element("div", "code faint", line));
  return element("li", "", picker, length, element("div", "", stall.summary, ...details));
}

/** @param {Stalls} answer */
function showStalls(answer) {
  const { count, stalls } = answer;
  const longest = showTimeline(answer);
  const span = windows.length ? `this window of ${duration(answer.until - answer.since)}` : "the last hour";
  const part = count > stalls.length ? ` The ${grouped(stalls.length)} longest are listed.` : "";
  byId("stall-summary").textContent = count
    ? `${counted(count, "stall")} in ${span}, up to ${duration(longest)}.${part}`
    : `No stall of 50 ms or more in ${span}.`;
  // Drawing between the press and the release would lose the click.
  if (isBehind || !byId("stalls").matches(":active")) redraw(byId("stalls"), stalls.reverse().map(stallRow), isBehind);
  if (isBehind) byId("stalls").scrollTop = 0;
  isBehind = false;
}

/** A window that has been picked does not change, so it is asked for only until it has been shown. */
export async function updateStalls() {
  if (!isRecorded || (windows.length && !isBehind)) return;
  const picked = windows.at(-1);
  try {
    const answer = await askForStalls(picked ? `stalls?since=${picked.since}&until=${picked.until}` : "stalls");
    if (answer) showStalls(answer);
  } catch (error) {
    byId("stall-summary").textContent = explained(error);
  }
}

/** As a field for a date and a time has it. @param {number} time */
function localTime(time) {
  const offset = new Date(time * 1000).getTimezoneOffset() * 60;
  return new Date((time - offset) * 1000).toISOString().slice(0, 19);
}

/** @param {Span[]} wanted */
function setWindows(wanted) {
  windows = wanted;
  isBehind = true;
  picture = null;
  const picked = windows.at(-1) ?? null;
  inputById("since").value = picked ? localTime(Math.floor(picked.since)) : "";
  inputById("until").value = picked ? localTime(Math.ceil(picked.until)) : "";
  byId("live").hidden = !picked;
  byId("previous-window").toggleAttribute("disabled", !picked);
  byId("stall-summary").textContent = "Reading the recording…";
  for (const id of ["stalls", "spikes", "timeline-scale"]) byId(id).replaceChildren();
  updateStalls();
  showProfileOf(picked);
}

/** @param {Span} picked */
export function pickWindow(picked) {
  if (!isRecorded || picked.since >= picked.until) return;
  const isSame = picked.since === windows.at(-1)?.since && picked.until === windows.at(-1)?.until;
  setWindows(isSame ? windows : [...windows, picked]);
}

/** @param {{now: number, recording: boolean}} status */
export function noteRecorder({ now, recording }) {
  skew = now - Date.now() / 1000;
  const hasBegun = recording && !isRecorded;
  isRecorded = recording;
  byId("recording").hidden = !recording;
  if (!recording) byId("stall-summary").textContent = "The flight recorder is off, so there are no stalls to show.";
  if (hasBegun) updateStalls();
}

const serverTime = () => Date.now() / 1000 + skew;

for (const [label, seconds] of Object.entries(PRESETS)) {
  const pick = () => {
    const until = Math.ceil(serverTime());
    pickWindow({ since: until - seconds, until });
  };
  byId("presets").append(button("", label, label, pick));
}

byId("window").addEventListener("submit", (event) => {
  event.preventDefault();
  const since = new Date(inputById("since").value).getTime() / 1000;
  const until = new Date(inputById("until").value).getTime() / 1000 || serverTime();
  if (since < until) pickWindow({ since, until });
  else byId("stall-summary").textContent = "“From” must be before “To”.";
});
byId("previous-window").addEventListener("click", () => setWindows(windows.slice(0, -1)));
byId("live").addEventListener("click", () => setWindows([]));
makePickable(byId("timeline"), () => picture, pickWindow);
