// The hot verbs with their annotated source, and the totals by command, owner and built-in.

import { button, byId, duration, element, grouped, noteRow, percent, redraw, shareCell, wideRow } from "./elements.js";

/**
 * @typedef {{line: number, source: string, self_seconds: number, total_seconds: number}} Line
 * @typedef {{verb: string, object_name: string, self_seconds: number, total_seconds: number, calls: number,
 *   ticks: number, compiled_share: number | null, exit_reason: string | null, hottest_line: number | null,
 *   lines: Line[]}} Verb
 * @typedef {{name: string, seconds: number}} Total
 * @typedef {{seconds: number, task_seconds: number, samples: number, verbs: Verb[], commands: Total[],
 *   builtins: Total[], owners: {owner: string, name: string, self_seconds: number}[]}} Report
 */

const VERBS_SHOWN = 12;
const TOTALS_SHOWN = 6;

/** The verb whose source is open. @type {string | null} */
let opened = null;

/**
 * @param {Verb} verb
 * @param {number} whole
 */
function sourceRow(verb, whole) {
  if (!verb.lines.length) return noteRow("It ran too briefly to be sampled.");
  const rows = verb.lines.map((line) =>
    element(
      "tr",
      line.line === verb.hottest_line ? "hottest" : "",
      shareCell(line.self_seconds, whole),
      shareCell(line.total_seconds, whole),
      element("td", "number faint", String(line.line)),
      element("td", "", line.source),
    ),
  );
  const heading = element("tr", "", ...["self", "total", "line"].map((text) => element("th", "number", text)));
  return wideRow(element("div", "source code", element("table", "", heading, ...rows)));
}

/**
 * @param {Report} report
 * @param {Verb} verb
 */
function verbRows(report, verb) {
  const opener = button("opens code", verb.verb, verb.verb, () => {
    opened = opened === verb.verb ? null : verb.verb;
    showVerbs(report);
    const [source, hottest] = [".source", ".hottest"].map((selector) => byId("verbs").querySelector(selector));
    if (source && hottest instanceof HTMLElement) source.scrollTop = hottest.offsetTop - source.clientHeight / 2;
  });
  opener.setAttribute("aria-expanded", String(opened === verb.verb));
  const row = element(
    "tr",
    "",
    element("td", "", opener, " ", element("span", "faint", verb.object_name)),
    shareCell(verb.self_seconds, report.task_seconds),
    shareCell(verb.total_seconds, report.task_seconds),
    element("td", "number", grouped(verb.calls)),
    element("td", "number", grouped(verb.ticks)),
    element("td", "number", verb.compiled_share === null ? "" : percent(verb.compiled_share)),
    element("td", "", verb.exit_reason ?? ""),
    element("td", "number", String(verb.hottest_line ?? "")),
  );
  return opened === verb.verb ? [row, sourceRow(verb, report.task_seconds)] : [row];
}

/**
 * @param {string} id
 * @param {Total[]} totals
 * @param {number} whole
 */
function showTotals(id, totals, whole) {
  const rows = totals
    .slice(0, TOTALS_SHOWN)
    .map(({ name, seconds }) => element("tr", "", element("td", "", name), shareCell(seconds, whole)));
  redraw(byId(id), rows.length ? rows : [noteRow("No samples.")]);
}

/** @param {Report} report */
export function showVerbs(report) {
  const [panel, whole] = [byId("verbs"), report.task_seconds];
  byId("profile-summary").textContent = report.seconds
    ? `Tasks ran for ${percent(Math.min(whole / report.seconds, 1))} of the last ${duration(report.seconds)}, ` +
      `by ${grouped(report.samples)} samples.`
    : "Starting the profiler…";
  const shown = report.verbs.filter((verb, rank) => rank < VERBS_SHOWN || verb.verb === opened);
  const { scrollTop, scrollLeft } = panel.querySelector(".source") ?? { scrollTop: 0, scrollLeft: 0 };
  redraw(panel, shown.length ? shown.flatMap((verb) => verbRows(report, verb)) : [noteRow("No verb has run.")]);
  panel.querySelector(".source")?.scrollTo(scrollLeft, scrollTop);

  const owners = report.owners.map((it) => ({ name: `${it.name} (${it.owner})`, seconds: it.self_seconds }));
  showTotals("commands", report.commands, whole);
  showTotals("owners", owners, whole);
  showTotals("builtins", report.builtins, whole);
}
