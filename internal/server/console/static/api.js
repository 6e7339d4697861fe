// Calls the proxy's routes, wherever a proxy in front has put them.
/** @import { Json } from "./types.js" */

const root = new URL("..", import.meta.url);
/** The admin routes, relative to the console's own. */
export const admin = "../admin/v1";
/** The user that this page was loaded for. The server refuses its calls once another has signed in. */
export let identity = "";

/** @param {string} user */
export function identify(user) {
  identity = user;
}

/** Fires change when the proxy goes away or comes back, and signedout once. */
class Connection extends EventTarget {
  reachable = true;
  signedOut = false;

  /** @param {boolean} reachable */
  setReachable(reachable) {
    if (reachable === this.reachable) return;
    this.reachable = reachable;
    this.dispatchEvent(new Event("change"));
  }

  signOut() {
    if (this.signedOut) return;
    this.signedOut = true;
    this.dispatchEvent(new Event("signedout"));
  }
}

export const connection = new Connection();

/** An answer of the proxy that is not a success. */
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

export class Outage extends Error {
  message = "The proxy cannot be reached.";
}

/**
 * @param {string} path
 * @param {Record<string, string>} [query]
 */
export function urlOf(path, query) {
  const url = new URL(path, root);
  url.search = String(new URLSearchParams(query));
  return url;
}

/**
 * @param {URL} url
 * @param {RequestInit} options
 */
export async function request(url, options) {
  if (connection.signedOut) throw new Refusal(401, "You are signed out.");
  const headers = { "Content-Type": "application/json", "Dragoman-Console-User": identity };
  const response = await fetch(url, { ...options, headers }).catch(() => options.signal?.throwIfAborted());
  const refusal = response?.ok ? null : await response?.json().catch(() => null);
  // A proxy in front says in its own words that this one is away.
  if (!response || (response.status > 501 && !refusal?.error)) {
    connection.setReachable(false);
    throw new Outage();
  }
  connection.setReachable(true);
  if (response.ok) return response;
  if (response.status === 401 && !url.pathname.endsWith("/login")) connection.signOut();
  throw new Refusal(response.status, refusal?.error?.message ?? `The proxy answered ${response.status}.`);
}

/**
 * @param {string} path
 * @param {Record<string, string>} [query]
 * @returns {Promise<Json>}
 */
export async function get(path, query) {
  return (await request(urlOf(path, query), {})).json();
}

/**
 * @param {string} path
 * @param {object} body
 * @returns {Promise<Json>}
 */
export async function post(path, body) {
  const text = await (await request(urlOf(path), { method: "POST", body: JSON.stringify(body) })).text();
  return text ? JSON.parse(text) : null;
}

/** Tells the answer to the last of several requests from those that it has outdated. */
export class Latest {
  #count = 0;

  /**
   * @template T
   * @param {Promise<T>} answer
   * @returns {Promise<T | null>} Null if it is outdated, even if it failed.
   */
  async of(answer) {
    const mine = ++this.#count;
    await answer.catch(() => {});
    return mine === this.#count ? answer : null;
  }

  outdate() {
    this.#count++;
  }
}
