// Talks to the service. Addresses are relative, so a proxy may put it under any path.

const KEY = "metrompc.key";

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasKey = () => sessionStorage.getItem(KEY) !== null;
export const setKey = (key) => sessionStorage.setItem(KEY, key);
export const forgetKey = () => sessionStorage.removeItem(KEY);

// Throws a Refusal, whose status is 0 if no answer came.
export async function request(path, { method = "GET", body, patienceMs = 10_000 } = {}) {
  const headers = {
    ...(hasKey() && { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` }),
    ...(body && { "Content-Type": "application/json" }),
  };
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), patienceMs);
  let response, text;
  try {
    const options = { method, headers, body: JSON.stringify(body), cache: "no-store" };
    response = await fetch(path, { ...options, signal: abort.signal });
    text = await response.text();
  } catch {
    throw new Refusal(0, "the service did not answer");
  } finally {
    clearTimeout(timer);
  }
  if (!response.ok) throw new Refusal(response.status, cause(text) ?? `HTTP ${response.status}`);
  return text ? JSON.parse(text) : null;
}

function cause(text) {
  try {
    return JSON.parse(text).detail;
  } catch {
    return null;
  }
}
