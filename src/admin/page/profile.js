// Which profile the verbs, flame graph and totals show: the live one, unless it is being held.

import { byId, duration, grouped, hasSelection, inputById, percent } from "./elements.js";
import { flameFile, showFlame } from "./flame.js";
import { ask } from "./server.js";
import { checkSource } from "./source.js";
import { showTotals } from "./totals.js";
import { showVerbs } from "./verbs.js";

/**
 * @typedef {import("./verbs.js").Verbs & import("./totals.js").Totals & import("./flame.js").Stacks &
 *   {seconds: number, samples: number}} Report
 */

/** @type {{report: Report, summary: string} | null} */
let shown = null;

/**
 * @param {Report} report
 * @param {string} span
 */
function show(report, span) {
  const share = percent(Math.min(report.task_seconds / report.seconds, 1));
  const summary = `Tasks ran for ${share} of ${span}, by ${grouped(report.samples)} samples.`;
  shown = { report, summary };
  byId("profile-summary").textContent = report.seconds ? summary : "Starting the profiler…";
  showVerbs(report);
  showFlame(report);
  showTotals(report);
}

export async function updateProfile() {
  // The status line says so if there is no answer.
  const report = await ask("recent-profile").catch(() => null);
  const isSelected = hasSelection(byId("profile"));
  byId("profile-hold").hidden = !isSelected;
  // Drawing between the press and the release would lose the click, or a selection that is just beginning.
  if (report && !inputById("hold").checked && !isSelected && !byId("profile").matches(":active")) {
    show(report, `the last ${duration(report.seconds)}`);
  }
  await checkSource();
}

byId("save-flame").addEventListener("click", () => {
  if (!shown) return;
  // A link of another type is saved, and never run as a page of this site.
  const file = new Blob([flameFile(shown.report, shown.summary)], { type: "application/octet-stream" });
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "flame.svg" });
  link.click();
  URL.revokeObjectURL(link.href);
});
