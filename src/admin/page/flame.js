// The flame graph, drawn downwards so that its root stays put as its depth changes.

import { button, byId, duration, element, percent, redraw, shape } from "./elements.js";

/**
 * @typedef {{frames: {kind: string, name: string}[], stacks: {frames: number[], seconds: number}[]}} Stacks
 * @typedef {{kind: string, name: string, seconds: number, children: Map<string, Box>}} Box
 * @typedef {{box: Box, path: string[], left: number, width: number}} Placed
 */

const ROW_PIXELS = 20;
const MAX_ROWS = 40;
const NARROWEST = 0.002;
const FILE_PIXELS = 1200;
const LETTER_PIXELS = 7.3;

/** The names from the root to the box that fills the width. @type {string[]} */
let zoom = [];

/** @param {Stacks} stacks */
function tree({ frames, stacks }) {
  /** @type {Box} */
  const root = { kind: "root", name: "all tasks", seconds: 0, children: new Map() };
  for (const stack of stacks) {
    let box = root;
    root.seconds += stack.seconds;
    for (const { kind, name } of stack.frames.map((index) => frames[index])) {
      const child = box.children.get(name) ?? { kind, name, seconds: 0, children: new Map() };
      box.children.set(name, child);
      child.seconds += stack.seconds;
      box = child;
    }
  }
  return root;
}

/** A number from 0 to 1 that stays with a name. @param {string} name */
const shade = (name) => [...name].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 97, 0) / 96;

/** @param {Box} box */
function colour({ kind, name }) {
  if (kind === "verb") return `hsl(${Math.round(22 + shade(name) * 20)}, 90%, 70%)`;
  return kind === "builtin" ? `hsl(${Math.round(203 + shade(name) * 14)}, 75%, 74%)` : "#cdd0d6";
}

/**
 * @param {Box} box
 * @param {Box} root
 */
const caption = (box, root) => `${box.name}: ${duration(box.seconds)}, ${percent(box.seconds / root.seconds)}`;

/**
 * The boxes that are wide enough to see, with the one at the end of `focus`, or as near as there is, at full width.
 * @param {Box} root
 * @param {string[]} focus
 * @param {number} rows
 */
function layOut(root, focus, rows) {
  /** @type {Placed[]} */
  const placed = [];

  /** @param {Placed} place */
  function add(place) {
    const { box, path, width } = place;
    if (width < NARROWEST || path.length >= focus.length + rows) return;
    placed.push(place);
    const focused = path.length < focus.length && box.children.get(focus[path.length]);
    if (focused) return add({ ...place, box: focused, path: [...path, focused.name] });
    if (path.length < focus.length) focus = path;
    let left = place.left;
    for (const child of [...box.children.values()].sort((a, b) => a.name.localeCompare(b.name))) {
      const childWidth = (width * child.seconds) / box.seconds;
      add({ box: child, path: [...path, child.name], left, width: childWidth });
      left += childWidth;
    }
  }

  if (root.seconds > 0) add({ box: root, path: [], left: 0, width: 1 });
  return { placed, focus, height: ROW_PIXELS * placed.reduce((most, it) => Math.max(most, it.path.length + 1), 1) };
}

/** @param {Stacks} stacks */
export function showFlame(stacks) {
  const root = tree(stacks);
  const { placed, focus, height } = layOut(root, zoom, MAX_ROWS);
  zoom = focus;
  const boxes = placed.map(({ box, path, left, width }) => {
    const shown = button("", width > 0.02 ? box.name : "", path.join("\n"), () => {
      zoom = path;
      showFlame(stacks);
    });
    shown.title = caption(box, root);
    Object.assign(shown.style, { left: `${100 * left}%`, width: `${100 * width}%`, top: `${path.length * ROW_PIXELS}px` });
    shown.style.background = colour(box);
    return shown;
  });
  byId("flame").style.height = `${height}px`;
  redraw(byId("flame"), boxes.length ? boxes : [element("span", "faint", "No samples.")], true);
}

/**
 * The whole graph as an SVG file. It is made here, so that it is of what is shown even if the server is gone.
 * @param {Stacks} stacks
 * @param {string} title
 */
export function flameFile(stacks, title) {
  const root = tree(stacks);
  const { placed, height } = layOut(root, [], Infinity);
  const boxes = placed.map(({ box, path, left, width }) => {
    const x = left * FILE_PIXELS;
    const y = (path.length + 1) * ROW_PIXELS;
    const letters = Math.max(0, Math.floor((width * FILE_PIXELS - 6) / LETTER_PIXELS));
    return shape(
      "g",
      {},
      shape("title", {}, caption(box, root)),
      shape("rect", { x, y, width: width * FILE_PIXELS, height: ROW_PIXELS, fill: colour(box), stroke: "white" }),
      shape("text", { x: x + 4, y: y + 14 }, [...box.name].slice(0, letters).join("")),
    );
  });
  const size = { width: FILE_PIXELS, height: height + ROW_PIXELS };
  const file = shape(
    "svg",
    { ...size, "font-family": "monospace", "font-size": 12 },
    shape("rect", { ...size, fill: "white" }),
    shape("text", { x: 4, y: 14 }, title),
    ...boxes,
  );
  return new XMLSerializer().serializeToString(file);
}
