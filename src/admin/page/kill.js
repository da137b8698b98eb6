// Kill buttons. Each names one target for as long as it exists, and shows in its own place how the kill ended.
//
// Three things keep a click from the wrong task. Nothing above a Kill changes its height. A panel of them holds
// still while the pointer is in it. And a click counts at once only if the mouse was moved onto that very button:
// after a scroll, or from a finger, which gives no warning of its coming, it is asked about first.

import { button, byId, counted, duration, hasSelection, named } from "./elements.js";
import { Refusal, ask } from "./server.js";

/**
 * @typedef {import("./elements.js").Owner} Owner
 * @typedef {{id: number, player: Owner, command: string, age_seconds: number, tasks: number}} Chain
 * @typedef {{path: string, name: string, label: string, details: string, alwaysAsks?: boolean}} Target
 * @typedef {{text: string, sentence: string, canRetry?: boolean}} Outcome
 */

const WAIT_SECONDS = 120;
/** A panel keeps a kill's outcome in view for this long, wherever the pointer goes. */
const LINGER_MILLISECONDS = 3000;

const dialog = /** @type {HTMLDialogElement} */ (byId("confirm"));

/** By their targets' paths. @type {Map<string, Outcome>} */
const outcomes = new Map();
/** Where the mouse last moved to, and the key of the button that was there then. */
let aim = { x: NaN, y: NaN, key: "" };

addEventListener("pointermove", ({ clientX: x, clientY: y, target, pointerType }) => {
  if (pointerType !== "mouse" || (x === aim.x && y === aim.y)) return;
  aim = { x, y, key: (target instanceof HTMLElement && target.dataset.key) || "" };
});
addEventListener("pointerdown", ({ pointerType }) => pointerType !== "mouse" && (aim.key = ""));

/**
 * @param {number} id
 * @param {string} details
 * @returns {Target}
 */
export const taskTarget = (id, details) => ({
  path: `tasks/${id}`,
  name: `task ${id}`,
  label: `Kill task ${id}`,
  details,
});

/** @param {Chain} chain */
export const origin = (chain) =>
  `begun by ${named(chain.player)} with “${chain.command}”, ${duration(chain.age_seconds)} ago`;

/**
 * @param {Chain} chain
 * @returns {Target}
 */
export const chainTarget = (chain) => ({
  path: `chains/${chain.id}`,
  name: `chain ${chain.id}`,
  label: "Kill its chain…",
  details:
    `This kills every task that descends from task ${chain.id}, ${origin(chain)}. It has ` +
    `${counted(chain.tasks, "task")} now. If it is a scheduler, all the jobs that it has forked die with it.`,
  alwaysAsks: true,
});

/**
 * @param {HTMLElement} killer
 * @param {Outcome} outcome
 */
function paint(killer, outcome) {
  killer.textContent = outcome.text;
  killer.title = outcome.sentence;
  killer.setAttribute("aria-disabled", String(!outcome.canRetry));
}

/**
 * @param {Target} target
 * @param {Outcome} outcome
 */
function record(target, outcome) {
  outcomes.set(target.path, outcome);
  byId("task-message").textContent = outcome.sentence;
  for (const killer of document.querySelectorAll("button")) {
    if (killer.dataset.key === target.path) paint(killer, outcome);
  }
}

/**
 * @param {Target} target
 * @returns {Promise<Outcome>}
 */
async function send({ path, name }) {
  try {
    const milliseconds = (WAIT_SECONDS + 5) * 1000;
    const { tasks } = await ask(`${path}/kill?wait=${WAIT_SECONDS}`, { method: "POST", milliseconds });
    if (!tasks) return { text: `Killed ${name}`, sentence: `Killed ${name}.` };
    return { text: `Killed ${counted(tasks, "task")}`, sentence: `Killed ${name}: ${counted(tasks, "task")}.` };
  } catch (error) {
    if (!(error instanceof Refusal)) {
      return { text: "No answer: retry", sentence: `No answer came, so ${name} may be alive.`, canRetry: true };
    }
    if (error.status === 404) return { text: "Already gone", sentence: `Nothing was killed: ${name} had ended.` };
    const text = error.status === 202 ? "Still pending" : "Failed: retry";
    return { text, sentence: `Not yet killed: ${name}. ${error.message}`, canRetry: true };
  }
}

/**
 * @param {Target} target
 * @param {HTMLElement} clicked
 */
async function kill(target, clicked) {
  const panel = clicked.closest(".holds");
  panel?.dispatchEvent(new CustomEvent("kills", { detail: 1 }));
  record(target, { text: "Pending…", sentence: `Waiting for the server to kill ${target.name}.` });
  record(target, await send(target));
  setTimeout(() => panel?.dispatchEvent(new CustomEvent("kills", { detail: -1 })), LINGER_MILLISECONDS);
}

/**
 * @param {Target} target
 * @param {string} label
 * @param {(event: MouseEvent) => void} action
 */
function killerFor(target, label, action) {
  const killer = button("danger", label, target.path, (event) => {
    if (killer.getAttribute("aria-disabled") !== "true") action(event);
  });
  killer.title = target.details;
  const outcome = outcomes.get(target.path);
  if (outcome) paint(killer, outcome);
  return killer;
}

/**
 * @param {Target} target
 * @param {HTMLElement} clicked
 */
function confirmKill(target, clicked) {
  byId("confirm-title").textContent = `Kill ${target.name}?`;
  byId("confirm-details").textContent = target.details;
  // The second half of a double click was not aimed at this.
  const action = (/** @type {MouseEvent} */ event) => event.detail < 2 && kill(target, clicked);
  byId("confirm-action").replaceChildren(killerFor(target, `Kill ${target.name}`, action));
  dialog.showModal();
}

/** @param {Target} target */
export function killButton(target) {
  const killer = killerFor(target, target.label, (event) => {
    const isByKeyboard = event.detail === 0;
    if (!target.alwaysAsks && (isByKeyboard || aim.key === target.path)) kill(target, killer);
    else confirmKill(target, killer);
  });
  return killer;
}

/**
 * Gives a test of whether a panel of Kill buttons must be left as it is.
 * @param {HTMLElement} panel
 */
export function holdTest(panel) {
  let hasPointer = false;
  let kills = 0;
  panel.classList.add("holds");
  panel.addEventListener("pointerenter", () => (hasPointer = true));
  panel.addEventListener("pointerleave", () => (hasPointer = false));
  panel.addEventListener("kills", (event) => (kills += /** @type {CustomEvent} */ (event).detail));
  const isInUse = () => hasPointer || kills > 0 || dialog.open || hasSelection(panel);
  return () => isInUse() && panel.querySelector("button") !== null;
}

/** A new server numbers its turns afresh, and may have loaded tasks that the old one killed. */
export function forgetKills() {
  outcomes.clear();
  dialog.close();
}

byId("confirm-close").addEventListener("click", () => dialog.close());
