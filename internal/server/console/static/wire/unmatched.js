// The agent's frames that no rule matched or could read, by sort, each with a rule to start from.
import { get } from "../api.js";
import { button, byId, element } from "../dom.js";
import { copy } from "../feedback.js";
import { counted, showJson } from "../format.js";

/** @typedef {{name: string, data: string, count?: number, rule: string, problem?: string}} Sample */
/** @typedef {{dialect: string, unmatched: number, skipped: number, samples: Sample[] | null}} Misses */

/**
 * @param {string} run
 * @returns {Promise<Misses>}
 */
const missesOf = (run) => get("api/unmatched", { run });

/** @param {string} run */
export async function countUnmatched(run) {
  const { unmatched, skipped } = await missesOf(run);
  return unmatched + skipped;
}

/** @param {string} run */
export async function showUnmatched(run) {
  const { dialect, unmatched, skipped, samples } = await missesOf(run), hidden = !samples?.some((sample) => sample.problem);
  byId("unmatched-hint").textContent = [
    unmatched > 0 && `Clients got ${counted(unmatched, "frame")} as custom events.`,
    skipped > 0 && `The proxy skipped ${counted(skipped, "frame")} of plain text or malformed JSON${hidden ? ", which only operators may see" : ""}.`,
    samples?.some((sample) => sample.rule) && "Each rule here leaves the table's own frames alone. Choose what it emits (text, tool.start, drop…) and load it with --mapping.",
  ].filter(Boolean).join(" ") || "None so far. Frames that the proxy had to skip are added when the run ends.";
  byId("unmatched-list").replaceChildren(...(samples ?? []).map((sample) => describe(sample, dialect)));
  byId("unmatched", HTMLDialogElement).showModal();
}

/**
 * @param {Sample} sample
 * @param {string} dialect
 */
function describe({ name, data, count, rule, problem }, dialect) {
  const frame = element("pre", { tabindex: "0", role: "group", "aria-label": "The first such frame" }, data);
  const header = element("header", { class: "bar" }, element("h3", {}, `${name || "message"} `, element("span", { class: "muted" }, count ? counted(count, "frame") : `skipped: ${problem}`)));
  if (!problem && !data.endsWith("…")) showJson(frame, data);
  if (!rule) return element("section", { class: "miss" }, header, frame);
  const table = `dialect: ${dialect}\ndecode:\n  - ${rule}\n`, starter = element("pre", { tabindex: "0", role: "group", "aria-label": "Starter rule" }, table);
  const trigger = button("Copy rule", () => copy(table, trigger, starter));
  header.append(trigger);
  return element("section", { class: "miss" }, header, frame, starter);
}
