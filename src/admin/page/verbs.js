// The hot verbs.

import { button, byId, element, grouped, noteRow, percent, redraw, shareCell, wideRow } from "./elements.js";
import { sourceListing } from "./source.js";

/**
 * @typedef {{line: number, source: string, self_seconds: number, total_seconds: number}} Line
 * @typedef {{verb: string, names: string, object_name: string, self_seconds: number, total_seconds: number,
 *   calls: number, ticks: number, compiled_share: number | null, exit_reason: string | null,
 *   hottest_line: number | null, lines: Line[]}} Verb
 * @typedef {{task_seconds: number, verbs: Verb[], counted?: boolean}} Verbs
 */

const VERBS_SHOWN = 12;
const ORDERS = /** @type {const} */ (["self_seconds", "total_seconds"]);

/** @type {Verbs} */
let shown = { task_seconds: 0, verbs: [] };
/** @type {typeof ORDERS[number]} */
let order = "self_seconds";
/** The verb whose source is open. @type {string | null} */
let opened = null;

/** @param {Verb} verb */
function verbRows(verb) {
  const opener = button("opens code", verb.verb, verb.verb, () => {
    opened = opened === verb.verb ? null : verb.verb;
    showVerbs(shown);
    const [source, hottest] = [".source", ".hottest"].map((selector) => byId("verbs").querySelector(selector));
    if (source && hottest instanceof HTMLElement) source.scrollTop = hottest.offsetTop - source.clientHeight / 2;
  });
  opener.setAttribute("aria-expanded", String(opened === verb.verb));
  const figures = {
    self: shareCell(verb.self_seconds, shown.task_seconds),
    total: shareCell(verb.total_seconds, shown.task_seconds),
    calls: element("td", "number counted", grouped(verb.calls)),
    ticks: element("td", "number counted", grouped(verb.ticks)),
    compiled: element("td", "number counted", verb.compiled_share === null ? "" : percent(verb.compiled_share)),
    exit: element("td", "counted", verb.exit_reason ?? ""),
    line: element("td", "number", String(verb.hottest_line ?? "")),
  };
  // A narrow screen has no room for columns, so there each figure has its own label.
  for (const [label, cell] of Object.entries(figures)) cell.dataset.label = label;
  const name = element("td", "", opener, " ", element("span", "faint", verb.object_name));
  const row = element("tr", "", name, ...Object.values(figures));
  return opened === verb.verb ? [row, wideRow(sourceListing(verb, shown.task_seconds))] : [row];
}

/** @param {Verbs} report */
export function showVerbs(report) {
  shown = report;
  const panel = byId("verbs");
  const ranked = [...report.verbs].sort((a, b) => b[order] - a[order]);
  const listed = ranked.filter((verb, rank) => rank < VERBS_SHOWN || verb.verb === opened);
  const { scrollTop, scrollLeft } = panel.querySelector(".source") ?? { scrollTop: 0, scrollLeft: 0 };
  redraw(panel, listed.length ? listed.flatMap(verbRows) : [noteRow("No verb has run.")], true);
  panel.querySelector(".source")?.scrollTo(scrollLeft, scrollTop);
  byId("verb-table").classList.toggle("uncounted", report.counted === false);
}

for (const field of ORDERS) {
  byId(field).addEventListener("click", () => {
    order = field;
    for (const other of ORDERS) byId(other).setAttribute("aria-pressed", String(other === field));
    showVerbs(shown);
  });
}
