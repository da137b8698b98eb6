// Turns what a world sends into styled text. Nothing here parses HTML.

/** @typedef {{bold?: boolean, italic?: boolean, underline?: boolean, inverse?: boolean, ink?: string, paper?: string}} Style */

// Lightened so that every colour can be read on the page's dark background.
const PALETTE = [
  ...["#828997", "#f47a7a", "#7ccf7c", "#dcc26a", "#7fa8ff", "#d48ae8", "#66ccd0", "#d8dbe0"],
  ...["#9aa1ad", "#ff9c9c", "#a0eda0", "#ffe78f", "#a6c4ff", "#efb0ff", "#8ff0f4", "#ffffff"],
];
const BACKGROUNDS = ["#000000", "#8c1d1d", "#1a5c1a", "#665410", "#1f3f94", "#6b2480", "#115a5e", "#5c616b"];

/** @type {Record<number, Style>} */
const ATTRIBUTES = {
  1: { bold: true },
  3: { italic: true },
  4: { underline: true },
  7: { inverse: true },
  22: { bold: false },
  23: { italic: false },
  24: { underline: false },
  27: { inverse: false },
  39: { ink: undefined },
  49: { paper: undefined },
};

// A colour sequence, whose parameters are captured, or any other escape sequence or control character.
// eslint-disable-next-line no-control-regex -- control characters are what it is for
const CONTROL = /\x1b\[([\d;]*)m|\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|[\x00-\x08\x0b-\x1f\x7f]/;

/**
 * Takes the colour that follows a code 38 or 48 from the front of `codes`.
 * @param {number[]} codes
 * @returns {string}
 */
function takeExtendedColour(codes) {
  if (codes.shift() === 2) return `rgb(${codes.splice(0, 3).join(" ")})`;
  const index = codes.shift() ?? 0;
  if (index < 16) return PALETTE[index];
  const levels =
    index >= 232
      ? Array(3).fill(8 + 10 * (index - 232))
      : [36, 6, 1].map((step) => Math.floor((index - 16) / step) % 6).map((level) => level && 55 + 40 * level);
  return `rgb(${levels.join(" ")})`;
}

/** Remembers the style in force, which carries on from line to line. */
export class Painter {
  /** @type {Style} */
  #style = {};

  /**
   * @param {string} line
   * @returns {HTMLElement[]}
   */
  paint(line) {
    return line.split(CONTROL).flatMap((part, position) => {
      if (position % 2 === 0) return part ? [this.#span(part)] : [];
      if (part !== undefined) this.#apply(part.split(";").map(Number));
      return [];
    });
  }

  /** @param {number[]} codes */
  #apply(codes) {
    for (let code; (code = codes.shift()) !== undefined; ) {
      const [tens, colour] = [Math.floor(code / 10), code % 10];
      if (code === 0) this.#style = {};
      else if (code in ATTRIBUTES) Object.assign(this.#style, ATTRIBUTES[code]);
      else if (code === 38) this.#style.ink = takeExtendedColour(codes);
      else if (code === 48) this.#style.paper = takeExtendedColour(codes);
      else if (tens === 3 || tens === 9) this.#style.ink = PALETTE[colour + (tens === 9 ? 8 : 0)];
      else if (tens === 4 || tens === 10) this.#style.paper = BACKGROUNDS[colour];
    }
  }

  /**
   * @param {string} text
   * @returns {HTMLElement}
   */
  #span(text) {
    const { bold, italic, underline, inverse, ink, paper } = this.#style;
    const span = document.createElement("span");
    span.textContent = text;
    span.style.color = (inverse ? (paper ?? "var(--paper)") : ink) ?? "";
    span.style.backgroundColor = (inverse ? (ink ?? "var(--ink)") : paper) ?? "";
    if (bold) span.style.fontWeight = "bold";
    if (italic) span.style.fontStyle = "italic";
    if (underline) span.style.textDecoration = "underline";
    return span;
  }
}
