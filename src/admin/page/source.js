// The annotated source of the verb that is open, and whether that is still the verb's code.

import { element, shareCell } from "./elements.js";
import { ask } from "./server.js";

/** @typedef {import("./verbs.js").Verb} Verb */

/** What a recorded profile has for each line of a verb whose source it did not keep. */
const NOT_KEPT = "(not recorded)";

/** @type {{verb: Verb, mark: HTMLElement} | null} */
let open = null;
/** What the server last said that a verb's code is. Several verbs may go by one label. */
let present = { verb: "", names: "", codes: /** @type {string[][]} */ ([]) };

/**
 * A fork that was loaded from a file has only its own lines, and they are indented less.
 * @param {Verb} verb
 * @param {string[]} code
 */
const isListingOf = ({ lines }, code) =>
  lines.every(({ line, source }) => source.trim() === code[line - 1]?.trim()) &&
  (lines[0].line > 1 || lines.length === code.length);

/** @returns {boolean} Whether the present code is known. */
function showMark() {
  if (open?.verb.verb !== present.verb || open.verb.names !== present.names) return false;
  const { verb, mark } = open;
  const change = present.codes.length ? "reprogrammed" : "removed";
  const isCurrent = verb.lines[0].source === NOT_KEPT || present.codes.some((code) => isListingOf(verb, code));
  const text = isCurrent ? "" : `This is old code: the verb has been ${change} since it was sampled.`;
  if (mark.textContent !== text) mark.textContent = text;
  return true;
}

export async function checkSource() {
  // Evaluated code and anonymous objects cannot be looked up.
  if (!open?.mark.isConnected || !/^#\d/.test(open.verb.verb)) return;
  const { verb, names } = open.verb;
  const answer = await ask(`source?${new URLSearchParams({ verb, names })}`).catch(() => null);
  if (answer) present = { verb, names, codes: answer.verbs };
  showMark();
}

/**
 * @param {Verb} verb
 * @param {number} whole
 */
export function sourceListing(verb, whole) {
  if (!verb.lines.length) return element("span", "faint", "It ran too briefly to be sampled.");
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
  open = { verb, mark: element("div", "outdated bad") };
  if (!showMark()) queueMicrotask(checkSource);
  return element("div", "", open.mark, element("div", "source code", element("table", "", heading, ...rows)));
}
