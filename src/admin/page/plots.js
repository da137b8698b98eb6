// The six plots, each of one value a second.

import { byId, duration, element, grouped, percent, shape } from "./elements.js";
import { makePickable } from "./picking.js";
import { pickWindow } from "./stalls.js";

/** @typedef {{at: number, lag_seconds: number} & Record<string, number | null>} Point */

const LEAST_SPAN = 60;

/** @type {{title: string, field: string, leastTop: number, format: (value: number) => string}[]} */
const PLOTS = [
  { title: "Commands a second", field: "commands_per_second", leastTop: 5, format: grouped },
  { title: "Lag", field: "lag_seconds", leastTop: 0.01, format: duration },
  { title: "Waiting tasks", field: "waiting_tasks", leastTop: 5, format: grouped },
  { title: "Connections", field: "connections", leastTop: 5, format: grouped },
  { title: "Memory", field: "memory_bytes", leastTop: 1, format: (bytes) => `${grouped(bytes / 1e6)} MB` },
  { title: "Ticks in machine code", field: "compiled_share", leastTop: 1, format: percent },
];

/**
 * The line and the area under it, broken wherever there is no value.
 * @param {(number | null)[]} values
 * @param {number} span
 * @param {number} top
 */
function drawing(values, span, top) {
  const paths = { line: "", area: "" };
  values.forEach((value, index) => {
    if (value === null) return;
    const [x, y] = [span - values.length + index + 1, 1 - value / top];
    const [starts, ends] = [index - 1, index + 1].map((beside) => (values[beside] ?? null) === null);
    paths.line += `${starts ? `M${x} ${y}` : ""}L${x} ${y}`;
    paths.area += `${starts ? `M${x} 1` : ""}L${x} ${y}${ends ? "V1Z" : ""}`;
  });
  const parts = Object.entries(paths).map(([name, d]) => shape("path", { class: name, d }));
  return shape("svg", { viewBox: `0 0 ${span} 1`, preserveAspectRatio: "none" }, ...parts);
}

const cards = PLOTS.map((plot) => {
  const now = element("output", "");
  now.id = plot.field;
  const picture = element("div", "", element("div", "picture"));
  const scale = element("div", "scale faint");
  const heading = element("div", "heading", element("h2", "", plot.title), now);
  byId("plots").append(element("div", "card", heading, picture, scale));
  return { ...plot, now, picture, scale };
});

/** @type {Point[]} */
let plotted = [];

/** @returns {import("./picking.js").Picture | null} */
function lagPicture() {
  if (!plotted.length) return null;
  const span = Math.max(plotted.length, LEAST_SPAN);
  const blank = span - plotted.length;
  const spikes = plotted.map(({ at, lag_seconds: height }, index) => {
    const place = (blank + index + 1) / span;
    // A point has the longest lag that ended in its second, or was still going on.
    return { since: at - 1 - height, until: at, left: place, right: place, height };
  });
  /** @param {number} place */
  function timeAt(place) {
    const index = place * span - blank - 1;
    const nearest = Math.min(Math.max(Math.round(index), 0), plotted.length - 1);
    return plotted[nearest].at + index - nearest;
  }
  return { spikes, timeAt };
}

for (const { picture } of cards.filter((card) => card.field === "lag_seconds")) {
  picture.id = "lag-plot";
  picture.title = "Click a spike, or drag over some, to see the cause";
  makePickable(picture, lagPicture, (span) => {
    pickWindow(span);
    byId("past").scrollIntoView();
  });
}

/** @param {Point[]} points */
export function showPlots(points) {
  plotted = points;
  const span = Math.max(points.length, LEAST_SPAN);
  for (const { field, leastTop, format, now, picture, scale } of cards) {
    const values = points.map((point) => point[field]);
    const latest = values.at(-1) ?? null;
    const peak = Math.max(0, ...values.map((value) => value ?? 0));
    now.textContent = latest === null ? "–" : format(latest);
    picture.firstElementChild?.replaceChildren(drawing(values, span, Math.max(peak, leastTop)));
    scale.replaceChildren(element("span", "", `last ${duration(span)}`), element("span", "", `peak ${format(peak)}`));
  }
}

/** For when the present figures are unknown. */
export function blankPlots() {
  for (const { now } of cards) now.textContent = "–";
}
