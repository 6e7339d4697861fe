// Calls the console's routes, wherever a proxy in front has put them.
/** @import { Json } from "./types.js" */

const root = new URL("..", import.meta.url);

/** An answer of the server that is not a success. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {string} path
 * @param {RequestInit} [options]
 */
export async function request(path, options) {
  const response = await fetch(new URL(path, root), options).catch((cause) => {
    throw new Error("The proxy cannot be reached.", { cause });
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => null);
  const expired = response.status === 401 && path.startsWith("api/");
  const message = expired ? "Your sign-in has ended. Reload the page to sign in again." : body?.error?.message;
  throw new Refusal(response.status, message ?? `The proxy answered ${response.status}.`);
}

/**
 * @param {string} path
 * @returns {Promise<Json>}
 */
export async function get(path) {
  return (await request(path)).json();
}

/**
 * @param {string} path
 * @param {object} body
 * @returns {Promise<Json>}
 */
export async function post(path, body) {
  const response = await request(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
  const text = await response.text();
  return text ? JSON.parse(text) : null;
}
