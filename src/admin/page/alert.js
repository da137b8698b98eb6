// The alert: a task that is holding the server, or a chain that is running away.

import { byId, counted, duration, element, named, percent, placed, redraw } from "./elements.js";
import { chainTarget, holdTest, killButton, origin, taskTarget } from "./kill.js";

/**
 * @typedef {import("./kill.js").Chain} Chain
 * @typedef {Chain & {share: number, runaway: boolean}} BusyChain
 * @typedef {{held_seconds: number, turn: number | null, busy_chains: BusyChain[], running: {id: number,
 *   player: import("./elements.js").Owner, stack: import("./elements.js").Place[], chain: Chain | null} | null}} Activity
 * @typedef {{target: import("./kill.js").Target, turn?: number, headline: string, details: string}} Trouble
 */

export const HOG_SECONDS = 0.5;

const mustHold = holdTest(byId("hog"));

/** What the button kills. @type {Trouble | null} */
let shown = null;

/**
 * @param {Activity} activity
 * @returns {Trouble[]}
 */
function hogs({ held_seconds: held, turn, running }) {
  if (held < HOG_SECONDS || turn === null) return [];
  const who = running ? `Task ${running.id}, for ${named(running.player)},` : "A task";
  const headline = `${who} has held the server for ${duration(held)}.`;
  const details = running ? running.stack.map(placed).join("  ←  ") : "It is inside one slow built-in.";
  const name = `the task in turn ${turn}`;
  const byTurn = { path: `turns/${turn}`, name, label: `Kill turn ${turn}`, details };
  return [{ target: running ? taskTarget(running.id, details) : byTurn, turn, headline, details }];
}

/**
 * @param {BusyChain} chain
 * @returns {Trouble}
 */
const runaway = (chain) => ({
  target: { ...chainTarget(chain), label: `Kill chain ${chain.id}…` },
  headline: `Chain ${chain.id} is running away with ${percent(chain.share)} of the last five seconds.`,
  details: `It has ${counted(chain.tasks, "task")}, and was ${origin(chain)}.`,
});

/**
 * Most urgent first. A runaway comes before its own long turn, since another would follow that.
 * @param {Activity} activity
 */
function troubles(activity) {
  const chains = activity.busy_chains.filter((chain) => chain.runaway);
  const isOwnTurn = chains.some((chain) => chain.id === activity.running?.chain?.id);
  // Runaways that are neck and neck would otherwise take turns here.
  const isShown = (/** @type {Trouble} */ it) => Number(it.target.path === shown?.target.path);
  const runaways = chains.map(runaway).sort((a, b) => isShown(b) - isShown(a));
  return isOwnTurn ? [...runaways, ...hogs(activity)] : [...hogs(activity), ...runaways];
}

/**
 * @param {string} headline
 * @param {string} details
 */
function showText(headline, details, isNews = false) {
  redraw(byId("hog-text"), [element("strong", "", headline), element("div", "", details)], isNews);
}

export function forgetAlert() {
  shown = null;
  byId("hog").classList.remove("raised");
  byId("hog-action").replaceChildren();
  byId("hog-text").replaceChildren(element("span", "faint", "No task is holding the server or running away."));
}

/** @param {Activity} activity */
export function showAlert(activity) {
  const all = troubles(activity);
  const same = all.find((it) => it.target.path === shown?.target.path || (it.turn && it.turn === shown?.turn));
  if (shown && (mustHold() || (same && same === all[0]))) {
    const others = all.length > (same ? 1 : 0) ? " There is another alert: move the pointer off this one." : "";
    if (same) showText(same.headline, same.details + (same === all[0] ? "" : others));
    else showText(`It is over: ${shown.target.name} no longer holds the server up.`, others, true);
    // The count in a chain's question has to stay current.
    if (same?.target.path === shown.target.path) Object.assign(shown.target, same.target);
    byId("hog").classList.toggle("raised", all.length > 0);
  } else if (shown) {
    // The place stays empty for a second, in case the pointer is on its way to the old button.
    forgetAlert();
    if (all.length) showText(all[0].headline, all[0].details);
  } else if (all.length) {
    shown = all[0];
    showText(shown.headline, shown.details, true);
    byId("hog").classList.add("raised");
    byId("hog-action").replaceChildren(killButton(shown.target));
  } else if (byId("hog-text").querySelector("strong")) {
    forgetAlert();
  }
}

forgetAlert();
