// The live or failed runs of all tenants.
import { admin, get, Latest, post } from "../api.js";
import { button, byId, chosen, element, redraw } from "../dom.js";
import { announce, ask, attempt } from "../feedback.js";
import { timeOf } from "../format.js";
import { table } from "./table.js";
/** @import { Column } from "./table.js" */

/** @typedef {{id: string, tenant: string, user: string, upstream: string, client: string, code: string, reason: string, created_at: string}} AdminRun */

export class Runs {
  /** @type {AdminRun[]} */
  #runs = [];
  #latest = new Latest();
  #next = "";
  #paged = false;

  constructor() {
    for (const filter of ["runs-state", "runs-upstream"]) byId(filter).addEventListener("change", () => attempt(() => this.load()));
    byId("more-runs").addEventListener("click", () => attempt(() => this.load(this.#next)));
  }

  /** Older pages stay as they are while the user reads them. */
  async refresh() {
    if (!this.#paged) await this.load();
  }

  /** @param {string} [cursor] */
  async load(cursor = "") {
    const state = chosen("runs-state"), upstream = byId("runs-upstream", HTMLSelectElement).value;
    /** @type {{runs: AdminRun[], next_cursor: string | null} | null} */
    const page = await this.#latest.of(get(`${admin}/runs`, { state, upstream, cursor, limit: "20" }));
    if (!page) return;
    this.#runs = [...(cursor ? this.#runs : []), ...page.runs];
    this.#paged = cursor !== "";
    this.#next = page.next_cursor ?? "";
    byId("more-runs").hidden = !this.#next;
    /** @type {Column<AdminRun>} */
    const last = state === "live"
      ? { title: "Action", style: "number", cell: (run) => this.#cancelButton(run) }
      : { title: "Reason", style: "reason", cell: (run) => element("span", {}, element("code", {}, run.code), run.reason) };
    redraw(byId("runs"), [table([
      { title: "Started", cell: (run) => timeOf(run.created_at) },
      { title: "User", cell: (run) => `${run.tenant}/${run.user}` },
      { title: "Route", cell: (run) => `${run.client || "client"} → ${run.upstream}` },
      { title: "Run", cell: (run) => element("code", {}, run.id) },
      last,
    ], this.#runs, state === "live" ? "No run is live." : "No run has failed.")]);
  }

  /** @param {AdminRun} run */
  #cancelButton({ tenant, user, id, upstream }) {
    const path = [tenant, user, id].map(encodeURIComponent).join("/");
    const trigger = button("Cancel", () => attempt(async () => {
      if ((await ask({ title: "Cancel this run?", action: "Cancel run", detail: `It is that of ${tenant}/${user} on ${upstream}.` })) === null) return;
      await get("api/setup"); // fails if another user has signed in meanwhile
      await post(`${admin}/runs/${path}/cancel`, {}).finally(() => this.load());
      announce("The run is cancelled.");
    }), "danger");
    trigger.dataset.key = path;
    trigger.ariaLabel = `Cancel run ${id}`;
    return trigger;
  }
}
