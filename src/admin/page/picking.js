// Picking a window of time from a picture, by a click on a spike or a drag.

import { element } from "./elements.js";

/**
 * A span is in Unix seconds. Places run from 0 at the picture's left edge to 1 at its right.
 * @typedef {{since: number, until: number}} Span
 * @typedef {Span & {left: number, right: number, height: number}} Spike
 * @typedef {{spikes: Spike[], timeAt: (place: number) => number}} Picture
 */

/** A spike is a pixel or two wide, so a click this near counts. */
const REACH_PIXELS = 10;
const LEAST_DRAG_PIXELS = 6;

/**
 * @param {HTMLElement} surface
 * @param {() => Picture | null} picture
 * @param {(span: Span) => void} pick
 */
export function makePickable(surface, picture, pick) {
  const band = element("div", "band");
  /** Where the press was. @type {number | null} */
  let start = null;

  /** @param {PointerEvent} event */
  function placeOf(event) {
    const { left, width } = surface.getBoundingClientRect();
    return Math.min(Math.max((event.clientX - left) / width, 0), 1);
  }

  function end() {
    start = null;
    band.remove();
  }

  surface.classList.add("pickable");
  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    start = placeOf(event);
    surface.setPointerCapture(event.pointerId);
  });
  surface.addEventListener("pointermove", (event) => {
    if (start === null) return;
    const place = placeOf(event);
    Object.assign(band.style, { left: `${100 * Math.min(start, place)}%`, width: `${100 * Math.abs(place - start)}%` });
    surface.append(band);
  });
  surface.addEventListener("pointercancel", end);
  // A pick may scroll the page, and the click that follows a tap would land on whatever is under the finger by then.
  surface.addEventListener("touchend", (event) => event.cancelable && event.preventDefault());
  surface.addEventListener("pointerup", (event) => {
    const from = start;
    const to = placeOf(event);
    const shown = picture();
    end();
    if (from === null || !shown) return;
    if (Math.abs(to - from) * surface.clientWidth >= LEAST_DRAG_PIXELS) {
      return pick({ since: shown.timeAt(Math.min(from, to)), until: shown.timeAt(Math.max(from, to)) });
    }
    const reach = REACH_PIXELS / surface.clientWidth;
    const near = shown.spikes.filter(({ left, right }) => left - reach <= to && to <= right + reach);
    const [tallest] = near.sort((a, b) => b.height - a.height);
    pick(tallest ?? { since: shown.timeAt(to - reach), until: shown.timeAt(to + reach) });
  });
}
