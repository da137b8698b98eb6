// The page to play in: one WebSocket, a scrollback and a command line with history.

import { Painter } from "./ansi.js";

const SCROLLBACK_LINES = 5000;
const HISTORY_LINES = 500;

// A telnet command, in text that holds one character per byte.
const TELNET_COMMAND = /\xff(?:\xfa[^]*?\xff\xf0|[\xfb-\xfe][^]|[^])/g;
const HIDE_TYPING = "\xff\xfb\x01";
const SHOW_TYPING = "\xff\xfc\x01";

// Logins carry a password, which should stay out of the scrollback and the history.
const LOGIN = /^(\s*(?:co(?:n(?:n(?:e(?:ct?)?)?)?)?|cr(?:e(?:a(?:te?)?)?)?)\s+(?:"[^"]*"|\S+)\s+)\S.*$/i;

const output = /** @type {HTMLElement} */ (document.getElementById("output"));
const status = /** @type {HTMLElement} */ (document.getElementById("status"));
const form = /** @type {HTMLFormElement} */ (document.getElementById("prompt"));
const command = /** @type {HTMLInputElement} */ (document.getElementById("command"));
const reconnect = /** @type {HTMLButtonElement} */ (document.getElementById("reconnect"));

/** @type {string[]} */
const typed = [];
let stepsBack = 0;
let draft = "";

let painter = new Painter();
/** The last line, while its end has not arrived. @type {HTMLElement | null} */
let openLine = null;
let socket = connect();

/** @returns {WebSocket} */
function connect() {
  const address = new URL(".", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  const opened = new WebSocket(address);
  opened.binaryType = "arraybuffer";
  opened.onopen = () => (status.textContent = `Connected to ${location.host}`);
  opened.onmessage = ({ data }) => show(typeof data === "string" ? data : decode(new Uint8Array(data)));
  opened.onclose = () => {
    status.textContent = "Disconnected";
    reconnect.hidden = false;
    command.type = "text";
  };
  return opened;
}

/**
 * Obeys and removes telnet commands, and reads each line of the rest as UTF-8, or failing that as Latin-1.
 * @param {Uint8Array} bytes
 * @returns {string}
 */
function decode(bytes) {
  const raw = Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
  const text = raw.replace(TELNET_COMMAND, (found) => {
    if (found === HIDE_TYPING) command.type = "password";
    if (found === SHOW_TYPING) command.type = "text";
    return found === "\xff\xff" ? "\xff" : "";
  });
  return text.replace(/[^\n]+/g, (line) => {
    try {
      const encoded = Uint8Array.from(line, (character) => character.charCodeAt(0));
      return new TextDecoder("utf-8", { fatal: true }).decode(encoded);
    } catch {
      return line;
    }
  });
}

/** @param {string} text */
function show(text) {
  const following = output.scrollHeight - output.scrollTop - output.clientHeight < 8;
  for (const piece of text.match(/[^\n]*\n|[^\n]+/g) ?? []) {
    // Such lines are meant for a client program, not for its user.
    if (!openLine && piece.startsWith("#$#")) continue;
    const line = openLine ?? addLine();
    for (const span of painter.paint(piece.replace("\n", ""))) line.append(span);
    openLine = piece.endsWith("\n") ? null : line;
  }
  if (following) output.scrollTop = output.scrollHeight;
}

/** @returns {HTMLElement} */
function addLine() {
  if (output.childElementCount >= SCROLLBACK_LINES) output.firstElementChild?.remove();
  return output.appendChild(document.createElement("div"));
}

/** @param {string} line */
function send(line) {
  socket.send(line);
  if (command.type === "password") return;
  const shown = line.replace(LOGIN, "$1••••");
  Object.assign(addLine(), { className: "typed", textContent: `> ${shown}` });
  openLine = null;
  output.scrollTop = output.scrollHeight;
  if (line && shown === line && line !== typed.at(-1)) typed.push(line);
  if (typed.length > HISTORY_LINES) typed.shift();
}

/** @param {number} steps */
function recall(steps) {
  if (stepsBack === 0) draft = command.value;
  stepsBack = Math.max(0, Math.min(typed.length, stepsBack + steps));
  command.value = typed[typed.length - stepsBack] ?? draft;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (socket.readyState !== WebSocket.OPEN) return;
  send(command.value);
  command.value = "";
  stepsBack = 0;
  command.focus();
});

command.addEventListener("keydown", (event) => {
  if (event.key === "ArrowUp") recall(1);
  else if (event.key === "ArrowDown") recall(-1);
  else if (event.key === "PageUp") output.scrollBy(0, -0.9 * output.clientHeight);
  else if (event.key === "PageDown") output.scrollBy(0, 0.9 * output.clientHeight);
  else return;
  event.preventDefault();
});

// A one-line field would join pasted lines, which ruins a pasted program.
command.addEventListener("paste", (event) => {
  const pasted = event.clipboardData?.getData("text") ?? "";
  if (!pasted.includes("\n") || socket.readyState !== WebSocket.OPEN) return;
  event.preventDefault();
  const [before, after] = [command.selectionStart ?? 0, command.selectionEnd ?? 0];
  const lines = (command.value.slice(0, before) + pasted + command.value.slice(after)).split(/\r?\n/);
  command.value = lines.pop() ?? "";
  lines.forEach(send);
});

reconnect.addEventListener("click", () => {
  status.textContent = "Connecting…";
  reconnect.hidden = true;
  [painter, openLine, socket] = [new Painter(), null, connect()];
  command.focus();
});
