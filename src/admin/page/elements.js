// Building blocks. Text from the world only ever becomes text nodes, never markup.

/**
 * @typedef {{object: string, name: string}} Owner
 * @typedef {{verb: string, line: number}} Place
 */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 */
export function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

/**
 * A button that keeps the keyboard's focus when its panel is drawn again.
 * @param {string} className
 * @param {string} text
 * @param {string} key
 * @param {(event: MouseEvent) => void} action
 */
export function button(className, text, key, action) {
  const made = element("button", className, text);
  made.dataset.key = key;
  made.addEventListener("click", action);
  return made;
}

/** @param {HTMLElement} panel */
export function hasSelection(panel) {
  const selection = getSelection();
  return Boolean(selection && !selection.isCollapsed && selection.containsNode(panel, true));
}

/**
 * Selected text would be lost, so a panel that has any is left alone unless the user asked for the change.
 * @param {HTMLElement} panel
 * @param {Node[]} children
 */
export function redraw(panel, children, isAsked = false) {
  if (!isAsked && hasSelection(panel)) return;
  const focused = panel.querySelector("button:focus")?.getAttribute("data-key");
  panel.replaceChildren(...children);
  [...panel.querySelectorAll("button")].find((it) => it.dataset.key === focused)?.focus({ preventScroll: true });
}

/** A row of one cell, as wide as any table here. @param {Node} content */
export function wideRow(content) {
  const cell = element("td", "", content);
  cell.setAttribute("colspan", "8");
  return element("tr", "", cell);
}

/** @param {string} text */
export const noteRow = (text) => wideRow(element("span", "faint", text));

/** @param {number} share */
export const percent = (share) => `${(100 * share).toFixed(1)}%`;

/** @param {number} number */
export const grouped = (number) => Math.round(number).toLocaleString("en-US");

/**
 * @param {number} number
 * @param {string} noun
 */
export const counted = (number, noun) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {Owner} owner */
export const named = (owner) => `${owner.name} (${owner.object})`;

/** @param {Place} place */
export const placed = (place) => `${place.verb}, line ${place.line}`;

/** In the browser's time zone. @param {number} unixSeconds */
export const clockTime = (unixSeconds) => new Date(unixSeconds * 1000).toLocaleTimeString("en-GB");

/** @param {number} unixSeconds */
export function dateAndTime(unixSeconds) {
  const day = new Date(unixSeconds * 1000).toLocaleDateString("en-US", { month: "short", day: "numeric" });
  return `${day} ${clockTime(unixSeconds)}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 1) return `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
  if (seconds < 100) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${grouped(seconds / 86400)} days`;
}

/**
 * A cell with a bar behind its percentage. It is blank for nothing.
 * @param {number} seconds
 * @param {number} whole
 */
export function shareCell(seconds, whole) {
  const cell = element("td", "number share", seconds > 0 ? percent(seconds / whole) : "");
  cell.style.setProperty("--share", percent(seconds > 0 ? seconds / whole : 0));
  return cell;
}
