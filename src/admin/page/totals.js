// A profile's totals by command, player, owner and built-in.

import { byId, element, noteRow, redraw, shareCell } from "./elements.js";

/**
 * @typedef {{name: string, seconds: number}} Total
 * @typedef {{task_seconds: number, commands: Total[], builtins: Total[],
 *   players: (Total & {player: string})[], owners: {owner: string, name: string, self_seconds: number}[]}} Totals
 */

const TOTALS_SHOWN = 6;

/** @param {Totals} report */
export function showTotals({ commands, players, owners, builtins, task_seconds: whole }) {
  const panels = {
    commands,
    players: players.map((it) => ({ ...it, name: `${it.name} (${it.player})` })),
    owners: owners.map((it) => ({ name: `${it.name} (${it.owner})`, seconds: it.self_seconds })),
    builtins,
  };
  for (const [id, totals] of Object.entries(panels)) {
    const rows = totals
      .slice(0, TOTALS_SHOWN)
      .map(({ name, seconds }) => element("tr", "", element("td", "", name), shareCell(seconds, whole)));
    redraw(byId(id), rows.length ? rows : [noteRow("No samples.")], true);
  }
}
