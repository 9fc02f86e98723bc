// Calls to the controller. The token lasts as long as the tab, and travels only in a header.

const TOKEN_KEY = "sagin-token";
const TIMEOUT_MS = 35_000; // above the longest wait for a verdict

export class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.status = problem.status;
  }
}

export function setToken(token) {
  if (token) sessionStorage.setItem(TOKEN_KEY, token);
  else sessionStorage.removeItem(TOKEN_KEY);
}

/** An address may end in `#token=...`. Browsers send no fragment; this takes it out of sight. */
export function takeTokenFromAddress() {
  const [, token] = location.hash.match(/^#token=(.+)/) ?? [];
  if (!token) return;
  setToken(token);
  history.replaceState(null, "", location.pathname);
}

export async function call(path, query = {}, { method = "GET", body } = {}) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(`v1/${path}?${new URLSearchParams(query)}`, {
    method,
    body: body && JSON.stringify(body),
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(answer);
  return answer;
}
