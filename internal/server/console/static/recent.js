// The list of recent runs, which is one stop for the Tab key.
import { get } from "./api.js";
import { byId, element } from "./dom.js";
/** @import { Run } from "./types.js" */

const pollTime = 5000;
const list = byId("runs");
const links = () => [...list.querySelectorAll("a")];
let drawn = "", asked = 0, timer = 0;

/** @param {string} id */
export const linkTo = (id) => `#${new URLSearchParams({ run: id })}`;

/** The run that the URL's fragment names, or an empty string. */
export const linkedRun = () => new URLSearchParams(location.hash.slice(1)).get("run") ?? "";

/** Loads the list now, and again while the page is in view. */
export async function refreshRecent() {
  clearTimeout(timer);
  if (document.hidden) return;
  const mine = ++asked, began = performance.now();
  /** @type {Run[] | null} */
  const runs = await get("api/runs").catch(() => null); // The list stays as it is until a try succeeds.
  if (mine !== asked) return;
  if (runs) draw(runs);
  // A store that is slow to list is asked less often.
  timer = setTimeout(refreshRecent, Math.min(Math.max(pollTime, 20 * (performance.now() - began)), 12 * pollTime));
}

export function markCurrent() {
  const all = links(), current = all.find((link) => link.dataset.run === linkedRun());
  for (const link of all) {
    link.ariaCurrent = link === current ? "true" : null;
    link.tabIndex = link === (current ?? all[0]) ? 0 : -1;
  }
}

/** @param {Run[]} runs */
function draw(runs) {
  if (drawn === (drawn = JSON.stringify(runs))) return;
  const focused = links().find((link) => link === document.activeElement)?.dataset.run;
  list.replaceChildren(...runs.map(item));
  byId("no-runs").hidden = runs.length > 0;
  markCurrent();
  links().find((link) => link.dataset.run === focused)?.focus();
}

/** @param {Run} run */
function item(run) {
  const created = new Date(run.created), today = created.toDateString() === new Date().toDateString();
  const time = created.toLocaleString([], today ? { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } : { month: "short", day: "numeric" });
  const title = `${run.client} → ${run.upstream}\n${created.toLocaleString()}\nsession ${run.session}`;
  return element("li", {}, element("a", { href: linkTo(run.id), title, "data-run": run.id, "data-state": run.state },
    element("span", {}, run.message || run.id),
    element("span", { class: "muted" }, [time, run.state, run.client].filter(Boolean).join(" · "))));
}

list.addEventListener("keydown", (event) => {
  const all = links(), at = all.findIndex((link) => link === document.activeElement);
  /** @type {Record<string, number | undefined>} */
  const targets = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: all.length - 1 };
  const target = targets[event.key];
  if (target === undefined) return;
  event.preventDefault();
  all[target]?.focus();
});
document.addEventListener("visibilitychange", refreshRecent);
