// HTTP calls to the service that served the page. The key is asked for when first needed, and kept in memory only.

import { say } from "./dom.js";

const READY_POLL_MS = 1000;

export const serviceUrl = new URL(".", location.href).href;
export let apiKey = "";

const keyForm = document.getElementById("key-form");
const keyInput = document.getElementById("key");
let keyEntered = null;

keyForm.addEventListener("submit", (event) => event.preventDefault());
keyInput.pattern = "\\s*[!-~]+\\s*";

function askForKey() {
  keyForm.hidden = false;
  keyInput.previousSibling.textContent = apiKey ? "That key was refused. Try another" : "This service needs an API key";
  const asker = document.activeElement;
  keyInput.select();
  keyInput.focus();
  keyEntered ??= new Promise((resolve) => keyForm.addEventListener("submit", resolve, { once: true })).then(() => {
    apiKey = keyInput.value.trim();
    keyEntered = null;
    keyForm.hidden = true;
    asker.focus();
  });
  return keyEntered;
}

/** POST a FormData or a JSON value, and return the JSON reply. Throws the service's own words on a refusal. */
export async function post(path, content, signal) {
  const isForm = content instanceof FormData;
  const headers = { Accept: "application/json" };
  if (!isForm) headers["Content-Type"] = "application/json";
  if (apiKey) headers.Authorization = `Bearer ${apiKey}`;
  const body = isForm ? content : JSON.stringify(content);
  const response = await fetch(serviceUrl + path, { method: "POST", headers, body, signal }).catch(() => {
    throw new Error("The service cannot be reached, or it closed the connection.");
  });
  if (response.ok) return response.json();
  if (response.status === 401) return askForKey().then(() => post(path, content, signal));
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The service answered with status ${response.status}.`);
}

/**
 * Wait out a first start, and settle the key with a tiny request: a refused WebSocket gives no reason, and a refused
 * upload is wasted. Any other fault is for the real request to report.
 */
export async function prepare(panel, signal) {
  while ((await fetch(`${serviceUrl}readyz`, { signal }).catch(() => null))?.status === 503) {
    say(panel, "Waiting for the service. Its first start takes about a minute…");
    await new Promise((resolve) => setTimeout(resolve, READY_POLL_MS));
  }
  await post("v1/windows", { fft_size: 16, hop: 8, structure: "conventional" }, signal).catch(() => {});
  signal.throwIfAborted();
}
