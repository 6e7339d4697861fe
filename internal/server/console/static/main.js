// Wires the page together. The URL's fragment says what is on display.
import { offerSignOut } from "./account.js";
import { connection, get, identify } from "./api.js";
import { Chat } from "./chat/chat.js";
import { byId } from "./dom.js";
import { attempt, complain } from "./feedback.js";
import { Operations } from "./operations/operations.js";
import { Tables } from "./tables/tables.js";
import { offerThemes } from "./theme.js";
/** @import { Setup } from "./types.js" */

/**
 * @typedef {object} Job
 * @property {(place: URLSearchParams) => Promise<void>} show
 * @property {() => void} [hide]
 * @property {() => Promise<void>} [refresh] Called every few seconds while it is in view.
 */

const refreshTime = 4000;
const chat = new Chat();
/** @type {Record<string, Job>} */
const jobs = { chat, tables: new Tables(), operations: new Operations() };
/** @type {Job | undefined} */
let current;
let timer = 0, refreshing = false;

function showPlace() {
  const place = new URLSearchParams(location.hash.slice(1));
  const name = Object.keys(jobs).find((job) => place.has(job)) ?? "chat", job = jobs[name];
  for (const other of Object.keys(jobs)) {
    byId(other).hidden = other !== name;
    byId(`to-${other}`).ariaCurrent = other === name ? "page" : null;
  }
  if (job === chat) byId("to-chat").setAttribute("href", location.hash || "#");
  if (job !== current) current?.hide?.();
  current = job;
  return attempt(() => job.show(place));
}

async function loadSetup() {
  /** @type {Setup} */
  const setup = await get("api/setup");
  identify(setup.identity);
  chat.composer.offer(setup.upstreams);
  byId("user").textContent = setup.anonymous ? "" : `${setup.user} · ${setup.tenant}`;
  byId("signout").hidden = setup.anonymous;
  byId("to-operations").hidden = !setup.operator;
}

/** Also notices that the proxy is back, or that the sign-in has ended. */
async function refresh() {
  if (refreshing || connection.signedOut || (document.hidden && current)) return;
  clearTimeout(timer);
  refreshing = true;
  try {
    await loadSetup();
    if (current) await current.refresh?.();
    else showPlace();
  } catch (error) {
    if (!current) complain(error); // otherwise what is shown stays until a try succeeds
  }
  refreshing = false;
  timer = setTimeout(refresh, refreshTime);
}

connection.addEventListener("change", () => {
  byId("outage").hidden = connection.reachable;
  if (connection.reachable && current) showPlace();
});
offerThemes(byId("theme"));
offerSignOut(byId("signout"));
addEventListener("hashchange", () => current && showPlace());
addEventListener("focus", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
