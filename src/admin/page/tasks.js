// The busiest chains, and the waiting tasks with their search and pages.

import { button, byId, counted, duration, element, grouped, named, percent, placed, redraw } from "./elements.js";
import { chainTarget, holdTest, killButton, origin, taskTarget } from "./kill.js";
import { explained, latestOnly } from "./server.js";

/**
 * @typedef {import("./kill.js").Chain} Chain
 * @typedef {import("./elements.js").Place & {id: number, owner: import("./elements.js").Owner, state: string,
 *   due_in_seconds: number | null, chain: Chain | null}} Waiting
 * @typedef {{tasks: Waiting[], matches: number, earlier: number, next: string | null, seconds: number}} Found
 */

const TYPING_MILLISECONDS = 250;
/** A search of a vast queue is repeated only after this many times as long as it kept the server from tasks. */
const REST_FACTOR = 50;
const LONGEST_REST_MILLISECONDS = 10000;

/** @type {Record<string, string>} */
const WAITS = {
  running: "running now",
  ready: "waits for its turn",
  idle: "waits for idle time",
  reading: "waits for input",
  working: "waits for a thread",
  suspended: "waits for resume()",
};

const form = /** @type {HTMLFormElement} */ (byId("task-search"));
const mustHold = holdTest(byId("task-box"));
const search = latestOnly();

/** The `after` of each page up to the one that is shown. @type {string[]} */
let pages = [];
/** @type {string | null} */
let nextPage = null;
/** Whether a search or a page that the user has asked for is still to come. */
let isAsked = false;
let restUntil = 0;
let typing = 0;

/**
 * @param {string} className
 * @param {(Node | string)[]} cells
 * @param {HTMLElement[]} actions
 */
const row = (className, cells, actions) =>
  element("li", className, ...cells.map((it) => element("span", "", it)), element("div", "actions", ...actions));

/** @param {Waiting} task */
function taskRow(task) {
  const wait = WAITS[task.state] ?? `due in ${duration(task.due_in_seconds ?? 0)}`;
  const cells = [String(task.id), named(task.owner), element("span", "code", placed(task)), wait];
  const killers = [killButton(taskTarget(task.id, `It belongs to ${named(task.owner)}, and is at ${placed(task)}.`))];
  if (task.chain) killers.push(killButton(chainTarget(task.chain)));
  return row("", cells, killers);
}

/** @param {import("./alert.js").BusyChain} chain */
function chainRow(chain) {
  const lister = button("", `List ${counted(chain.tasks, "task")}`, `list ${chain.id}`, () => {
    form.reset();
    form.chain.value = chain.id;
    turnTo([]);
  });
  const kind = chain.runaway ? "Runaway chain" : "Busy chain";
  const cells = [String(chain.id), element("strong", "", kind), origin(chain), `${percent(chain.share)} of the time`];
  return row(chain.runaway ? "raised" : "", cells, [lister, killButton(chainTarget(chain))]);
}

/** @param {import("./alert.js").BusyChain[]} chains */
export function showBusyChains(chains) {
  if (!mustHold()) redraw(byId("chains"), chains.map(chainRow));
}

/**
 * @param {Node[]} rows
 * @param {string} summary
 * @param {string | null} next
 */
function showPage(rows, summary, next) {
  redraw(byId("tasks"), rows, isAsked);
  if (isAsked) byId("task-box").scrollTop = 0;
  isAsked = false;
  nextPage = next;
  byId("task-summary").textContent = summary;
  byId("earlier-tasks").toggleAttribute("disabled", !pages.length);
  byId("later-tasks").toggleAttribute("disabled", !next);
}

async function find() {
  const fields = [...form.querySelectorAll("input")].map((field) => [field.name, field.value.trim()]);
  const query = new URLSearchParams([...fields, ["after", pages.at(-1) ?? ""]]);
  try {
    const found = /** @type {Found | null} */ (await search(`tasks?${query}`));
    if (!found) return;
    restUntil = performance.now() + Math.min(REST_FACTOR * found.seconds * 1000, LONGEST_REST_MILLISECONDS);
    if (mustHold() && !isAsked) return;
    const { tasks, matches, earlier, next } = found;
    if (!tasks.length && pages.length) return turnTo(pages.slice(0, -1));
    const none = fields.some(([, value]) => value) ? "No task matches." : "No task is waiting.";
    const range = `${grouped(earlier + 1)}–${grouped(earlier + tasks.length)} of ${grouped(matches)}`;
    if (tasks.length) showPage(tasks.map(taskRow), range, next);
    else showPage([element("p", "faint", none)], "", null);
  } catch (error) {
    if (isAsked) showPage([element("p", "bad", explained(error))], "", null);
  }
}

/** @param {string[]} wanted */
function turnTo(wanted) {
  clearTimeout(typing);
  pages = wanted;
  nextPage = null;
  isAsked = true;
  byId("task-summary").textContent = "Searching…";
  find();
}

export async function updateTasks() {
  byId("task-hold").hidden = !mustHold();
  if (!isAsked && !mustHold() && performance.now() >= restUntil) await find();
}

form.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(turnTo, TYPING_MILLISECONDS, []);
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  turnTo([]);
});
byId("earlier-tasks").addEventListener("click", () => turnTo(pages.slice(0, -1)));
byId("later-tasks").addEventListener("click", () => nextPage && turnTo([...pages, nextPage]));
