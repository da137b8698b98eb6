// Asking the server, with the token.

const TIMEOUT_MILLISECONDS = 35000;

/** The server answered, and said no. Any other error means that it did not answer. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} reason
   */
  constructor(status, reason) {
    super(reason.trim());
    this.status = status;
  }
}

export const token = () => sessionStorage.getItem("token");

/**
 * Dispatches "refused" on the window if the token is wrong.
 * @param {string} path
 * @param {{method?: string, milliseconds?: number}} options
 */
export async function ask(path, { method = "GET", milliseconds = TIMEOUT_MILLISECONDS } = {}) {
  const sent = token();
  const headers = { Authorization: `Bearer ${sent}` };
  const response = await fetch(`api/${path}`, { method, headers, signal: AbortSignal.timeout(milliseconds) });
  if (response.status === 200) return response.json();
  // These come from a proxy, in place of a server that is down.
  if ([502, 504].includes(response.status)) throw new Error(response.statusText);
  // Another token may have been given since.
  if (response.status === 401 && sent === token()) dispatchEvent(new Event("refused"));
  throw new Refusal(response.status, await response.text());
}

/** @param {unknown} error */
export const explained = (error) => (error instanceof Refusal ? error.message : "No answer from the server.");

/**
 * Calls `update` over and over. A hidden tab asks for nothing, which lets the server stop profiling.
 * @param {() => Promise<void>} update
 * @param {number} milliseconds
 */
export async function poll(update, milliseconds) {
  try {
    if (token() && !document.hidden) await update();
  } finally {
    setTimeout(poll, milliseconds, update, milliseconds);
  }
}

/**
 * Makes an `ask` whose answer is null if a later question has overtaken it.
 * @returns {(path: string) => Promise<any>}
 */
export function latestOnly() {
  let last = 0;
  return async (path) => {
    const number = ++last;
    try {
      const answer = await ask(path);
      return number === last ? answer : null;
    } catch (error) {
      if (number === last) throw error;
      return null;
    }
  };
}
