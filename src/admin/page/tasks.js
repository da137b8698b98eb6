// The task that is holding the server, if any, and the waiting ones.

import { button, byId, duration, element, grouped, noteRow, redraw } from "./elements.js";

/**
 * @typedef {{object: string, name: string}} Owner
 * @typedef {{verb: string, line: number}} Place
 * @typedef {Place & {id: number, owner: Owner, state: string, due_in_seconds: number | null}} Waiting
 * @typedef {{held_seconds: number, turn: number | null, waiting: Waiting[], waiting_count: number,
 *   running: {id: number, player: Owner, stack: Place[]} | null}} Tasks
 * @typedef {(path: string) => void} Kill
 */

export const HOG_SECONDS = 0.5;

/** @type {Record<string, string>} */
const WAITS = {
  ready: "for its turn",
  idle: "for an idle moment",
  reading: "for input",
  working: "for a thread",
  suspended: "to be resumed",
};

/** @param {Owner} owner */
const named = (owner) => `${owner.name} (${owner.object})`;

/** @param {Place} place */
const placed = (place) => `${place.verb}, line ${place.line}`;

/**
 * @param {Tasks} tasks
 * @param {Kill} kill
 */
export function showHog({ held_seconds: held, turn, running }, kill) {
  byId("hog").hidden = held < HOG_SECONDS || turn === null;
  const who = running ? `Task ${running.id}, for ${named(running.player)},` : "A task";
  const where = running ? running.stack.map(placed).join("  ←  ") : "It is inside one slow built-in.";
  byId("hog-text").replaceChildren(
    element("strong", "", `${who} has held the server for ${duration(held)}.`),
    element("div", running ? "code" : "", where),
  );
  byId("kill-running").onclick = () => kill(running ? `tasks/${running.id}` : `turns/${turn}`);
}

/**
 * @param {Tasks} tasks
 * @param {Kill} kill
 */
export function showWaiting({ waiting, waiting_count: count }, kill) {
  const panel = byId("tasks");
  // A row that moved under the pointer would have the wrong task killed.
  const isHeld = matchMedia("(hover: hover)").matches && panel.matches(":hover");
  const summary = count > waiting.length ? `${waiting.length} of ${grouped(count)}` : grouped(count);
  byId("task-summary").textContent = isHeld ? `${summary}; the list holds still under the pointer` : summary;
  if (isHeld) return;
  const rows = waiting.map((task) => {
    const killer = button("danger", "Kill", String(task.id), () => {
      killer.setAttribute("disabled", "");
      row.classList.add("faint");
      kill(`tasks/${task.id}`);
    });
    const row = element(
      "tr",
      "",
      element("td", "code", String(task.id)),
      element("td", "", named(task.owner)),
      element("td", "code", placed(task)),
      element("td", "", WAITS[task.state] ?? `${duration(task.due_in_seconds ?? 0)} more`),
      element("td", "number", killer),
    );
    return row;
  });
  redraw(panel, rows.length ? rows : [noteRow("No task is waiting.")]);
}
