// The Operations job: what the admin routes say, for operators.
import { admin, get } from "../api.js";
import { byId, element, pill, redraw } from "../dom.js";
import { attempt } from "../feedback.js";
import { counted, timeOf } from "../format.js";
import { Runs } from "./runs.js";
import { loadUsage } from "./usage.js";

/** @typedef {{name: string, dialect: string, healthy: boolean, live_runs: number, last_error: string, last_error_at: string | null, checked_at: string | null, fallback: string}} Upstream */

// Usage is summed over all stored runs, so it is asked for less often than the rest.
const usageTime = 60_000;

export class Operations {
  #runs = new Runs();
  #usageDue = 0;

  constructor() {
    for (const choice of ["period", "by"]) byId(choice).addEventListener("change", () => attempt(loadUsage));
  }

  async show() {
    this.#usageDue = 0;
    const { operator } = await get("api/setup"); // fails if another user has signed in meanwhile
    byId("operations").hidden ||= !operator;
    if (!operator) throw new Error("Operations are for users with the role operator.");
    await this.refresh();
  }

  async refresh() {
    if (byId("operations").hidden) return;
    const usageIsDue = Date.now() >= this.#usageDue;
    if (usageIsDue) this.#usageDue = Date.now() + usageTime;
    await Promise.all([loadHealth(), this.#runs.refresh(), usageIsDue && loadUsage()]);
  }
}

async function loadHealth() {
  /** @type {{upstreams: Upstream[]}} */
  const { upstreams } = await get(`${admin}/upstreams`);
  const filter = byId("runs-upstream", HTMLSelectElement), picked = filter.value, failing = upstreams.filter(({ healthy }) => !healthy).length;
  byId("health-summary").textContent = failing > 0 ? `${failing} of ${upstreams.length} failing` : "None is failing";
  redraw(byId("health"), upstreams.toSorted((a, b) => Number(a.healthy) - Number(b.healthy)).map(showUpstream));
  redraw(filter, [element("option", { value: "" }, "All upstreams"), ...upstreams.map(({ name }) => element("option", { value: name }, name))]);
  filter.value = picked;
}

/** @param {Upstream} upstream */
function showUpstream({ name, dialect, healthy, live_runs, last_error, last_error_at, checked_at, fallback }) {
  const state = !healthy ? pill("error", "failing") : checked_at ? pill("done", "healthy") : pill("cancelled", "not tried yet");
  return element("li", { class: healthy ? "panel" : "panel failing" },
    element("header", {}, element("b", { class: "clipped", title: name }, name), state),
    element("p", { class: "muted" }, [dialect, counted(live_runs, "live run"), fallback && `falls back to ${fallback}`].filter(Boolean).join(" · ")),
    last_error && element("p", { class: healthy ? "last-error muted" : "last-error problem" }, last_error_at ? timeOf(last_error_at) : "", ` ${last_error}`));
}
