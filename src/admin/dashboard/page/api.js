const TIMEOUT_MS = 15_000;
/** A reverse proxy may serve several instances under one origin, each at its own path. */
const TOKEN_KEY = `waypost-token ${location.pathname}`;

export class ApiError extends Error {
  /**
   * @param {number} status 0 when nothing answered
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Reading `sessionStorage` throws in a browser that blocks storage; the token then lasts as long as the page. */
function storage() {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}

let token = storage()?.getItem(TOKEN_KEY) ?? "";

export function hasToken() {
  return token !== "";
}

/** @param {string} value empty to forget it */
export function setToken(value) {
  token = value;
  if (value) storage()?.setItem(TOKEN_KEY, value);
  else storage()?.removeItem(TOKEN_KEY);
}

/**
 * @param {string} path relative to the page, so that a reverse proxy may add a prefix
 * @param {string} [method]
 * @param {object} [body]
 */
export async function send(path, method = "GET", body = undefined) {
  const response = await fetch(path, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    const doubt = method === "GET" ? "" : " The change may or may not have been made.";
    throw new ApiError(0, `Waypost did not answer.${doubt}`);
  });
  if (response.ok) return response;
  const info = (await response.json().catch(() => undefined))?.data?.info;
  throw new ApiError(response.status, info ?? `The answer had status ${response.status}.`);
}

/**
 * The answer's data, out of its wrapper where it has one.
 * @template T
 * @param {string} path
 * @param {Record<string, string>} [query]
 * @returns {Promise<T>}
 */
export async function read(path, query = undefined) {
  const answer = await (await send(query ? `${path}?${new URLSearchParams(query)}` : path)).json();
  return answer.data ?? answer;
}
