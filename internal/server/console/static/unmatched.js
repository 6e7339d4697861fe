// The agent's frames that no rule matched, by sort, each with a rule to start from.
import { button, byId, element } from "./dom.js";
import { copy } from "./feedback.js";
import { asText, counted, showJson } from "./json.js";
import { matcher, starterTable } from "./starter.js";
/** @import { Json, LogRecord } from "./types.js" */

/** @typedef {{fields: Json, count: number}} Sort */

const listedSorts = 100;

export class Unmatched {
  total = 0;
  /** @type {Map<string, Sort>} */
  #sorts = new Map();

  /** @param {LogRecord} record */
  take({ rule, fields }) {
    if (rule !== "") return;
    const key = matcher(fields), sort = this.#sorts.get(key) ?? { fields, count: 0 };
    this.#sorts.set(key, sort);
    sort.count++;
    this.total++;
  }

  /** @param {string} dialect The agent's. */
  open(dialect) {
    const sorts = [...this.#sorts.values()].sort((a, b) => b.count - a.count);
    const cut = sorts.length > listedSorts ? ` These are the ${listedSorts} most frequent of ${sorts.length} sorts.` : "";
    byId("unmatched-hint").textContent = this.total === 0
      ? "None in this run. A frame of the agent's that no decode rule matches is listed here, with a rule to start from."
      : `Clients get these as custom events. Save a rule in a file, choose what it emits (text, tool.start, drop…), and pass the file with --mapping.${cut}`;
    byId("unmatched-list").replaceChildren(...sorts.slice(0, listedSorts).map((sort) => describe(sort, dialect)));
    byId("unmatched", HTMLDialogElement).showModal();
  }
}

/**
 * @param {Sort} sort
 * @param {string} dialect
 */
function describe({ fields, count }, dialect) {
  const table = starterTable(dialect, fields), name = [...new Set([fields.name, fields.value?.type])].map((part) => asText(part)).filter(Boolean).join(" · ");
  const sample = element("pre", { tabindex: "0", role: "group", "aria-label": "The first such frame" });
  const rule = element("pre", { tabindex: "0", role: "group", "aria-label": "Starter rule" }, table);
  const trigger = button("Copy rule", () => copy(table, trigger, rule));
  showJson(sample, JSON.stringify(fields.value ?? null));
  const heading = element("h3", {}, `${name} `, element("span", { class: "muted" }, counted(count, "frame")));
  return element("section", { class: "miss" }, element("header", {}, heading, trigger), sample, rule);
}
