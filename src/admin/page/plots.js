// The six plots, each of one value a second.

import { byId, duration, element, grouped, percent } from "./elements.js";

/** @typedef {Record<string, number | null>} Point */

const SVG = "http://www.w3.org/2000/svg";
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
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", `0 0 ${span} 1`);
  svg.setAttribute("preserveAspectRatio", "none");
  for (const [name, data] of Object.entries(paths)) {
    const path = svg.appendChild(document.createElementNS(SVG, "path"));
    path.setAttribute("class", name);
    path.setAttribute("d", data);
  }
  return svg;
}

/** @param {Point[]} points */
export function showPlots(points) {
  const span = Math.max(points.length, LEAST_SPAN);
  const cards = PLOTS.map(({ title, field, leastTop, format }) => {
    const values = points.map((point) => point[field]);
    const [latest, peak] = [values.at(-1) ?? null, Math.max(0, ...values.map((value) => value ?? 0))];
    const now = element("output", "", latest === null ? "–" : format(latest));
    now.id = field;
    const scale = [`last ${duration(span)}`, `peak ${format(peak)}`].map((text) => element("span", "", text));
    return element(
      "div",
      "card",
      element("div", "heading", element("h2", "", title), now),
      drawing(values, span, Math.max(peak, leastTop)),
      element("div", "scale faint", ...scale),
    );
  });
  byId("plots").replaceChildren(...cards);
}
