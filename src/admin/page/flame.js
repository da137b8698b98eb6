// The flame graph, drawn downwards so that its root stays put as its depth changes.

import { button, byId, duration, element, percent, redraw } from "./elements.js";

/**
 * @typedef {{frames: {kind: string, name: string}[], stacks: {frames: number[], seconds: number}[]}} Stacks
 * @typedef {{kind: string, name: string, seconds: number, children: Map<string, Box>}} Box
 */

const ROW_PIXELS = 20;
const MAX_ROWS = 40;
const NARROWEST = 0.002;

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

/** @param {Stacks} stacks */
export function showFlame(stacks) {
  const [panel, root] = [byId("flame"), tree(stacks)];
  /** @type {HTMLElement[]} */
  const drawn = [];
  let rows = 1;

  /**
   * @param {Box} box
   * @param {string[]} path
   * @param {number} left
   * @param {number} width
   */
  function draw(box, path, left, width) {
    if (width < NARROWEST || path.length >= zoom.length + MAX_ROWS) return;
    const shown = button(box.kind, width > 0.02 ? box.name : "", path.join("\n"), () => {
      zoom = path;
      showFlame(stacks);
    });
    shown.title = `${box.name}: ${duration(box.seconds)}, ${percent(box.seconds / root.seconds)}`;
    Object.assign(shown.style, { left: `${100 * left}%`, width: `${100 * width}%`, top: `${path.length * ROW_PIXELS}px` });
    shown.style.setProperty("--shade", String(shade(box.name)));
    drawn.push(shown);
    rows = Math.max(rows, path.length + 1);

    const zoomed = path.length < zoom.length && box.children.get(zoom[path.length]);
    if (zoomed) return draw(zoomed, [...path, zoomed.name], left, width);
    if (path.length < zoom.length) zoom = path;
    for (const child of [...box.children.values()].sort((a, b) => a.name.localeCompare(b.name))) {
      const childWidth = (width * child.seconds) / box.seconds;
      draw(child, [...path, child.name], left, childWidth);
      left += childWidth;
    }
  }

  if (root.seconds > 0) draw(root, [], 0, 1);
  panel.style.height = `${rows * ROW_PIXELS}px`;
  redraw(panel, drawn.length ? drawn : [element("span", "faint", "No samples.")]);
}
