// Shows a run's events to the user who asked.
import { element, pill, safeLink } from "../dom.js";
import { asText, listOf } from "../format.js";
import { isDiff, showDiff } from "../thread/diff.js";
import { Echo } from "../thread/echo.js";
import { inline } from "../thread/inline.js";
import { markdown } from "../thread/markdown.js";
import { Thread } from "../thread/thread.js";
/** @import { Json, RunEvent } from "../types.js" */

const states = new Map([["completed", "done"], ["error", "error"], ["failed", "error"], ["skipped", "cancelled"], ["pending", "cancelled"], ["warning", "asking"]]);

export class EventView {
  thread = new Thread();
  node = this.thread.root.node;
  #echo = new Echo(this.thread.root);
  /** @type {Map<string, HTMLElement>} The plans and steps, which later events replace. */
  #items = new Map();

  /** @param {RunEvent} event */
  take(event) {
    const { kind, fields } = event, thread = this.thread, lane = thread.lane(fields.child);
    this.#echo.take(event);
    switch (kind) {
      case "text":
      case "reasoning":
        if (fields.fresh) lane.endMessage();
        return lane.write(kind, fields.text);
      case "tool.start": return thread.startTool(fields);
      case "tool.end": return thread.endTool({ ...fields, result: fields.result ?? fields.message });
      case "child.start": return thread.startChild({ id: fields.child, name: fields.name, task: fields.text, parent: fields.parent });
      case "child.end": return thread.endChild(fields.child, fields.status);
      case "artifact": return thread.writeArtifact(fields);
      case "prompt": return lane.prompt(fields.message, fields.command, ...detailsOf(fields));
      case "plan": return this.#put(`plan ${fields.plan?.id}`, fields.child, showPlan(fields.plan));
      case "step": return this.#put(`step ${fields.name}`, fields.child, showStep(fields));
      case "files": return lane.add(links("Files", listOf(fields.items).map((file) => safeLink(file?.hosted_uri, asText(file?.filename) || "file"))));
      case "citations": return lane.add(links("Sources", listOf(fields.items).map((source) => safeLink(source?.url, asText(source?.title || source?.url)))));
      case "notice": return lane.status(states.get(fields.status) ?? "info", fields.message, fields.status ?? "info");
      case "activity": return fields.value && lane.note(fields.type ?? kind, fields.value);
      case "compaction": return lane.note(kind, fields, fields.message ?? fields.status);
      case "custom": return isDiff(fields.value) ? thread.addDiff(fields.value.toolCallId, fields.value) : fields.verbatim || lane.note(fields.name, fields.value);
      case "done":
      case "cancelled":
      case "error": return this.#end(kind, fields.message);
    }
  }

  /**
   * @param {"done" | "cancelled" | "error"} state
   * @param {Json} message
   */
  #end(state, message) {
    for (const item of this.#items.values()) item.querySelector(".status > [data-state=running]")?.replaceWith(pill("cancelled", "stopped"));
    this.thread.end(state, message);
  }

  /**
   * @param {string} name
   * @param {Json} child
   * @param {HTMLElement} item
   */
  #put(name, child, item) {
    const key = JSON.stringify([child, name]), known = this.#items.get(key);
    if (known) known.replaceWith(item);
    else this.thread.lane(child).add(item);
    this.#items.set(key, item);
  }
}

/**
 * What a prompt asks the user to approve.
 * @param {Json} prompt
 */
export function detailsOf({ plan, data }) {
  return [...(plan ? [showPlan(plan)] : []), ...listOf(data).filter(isDiff).map(showDiff)];
}

/** @param {Json} plan */
function showPlan(plan) {
  const steps = listOf(plan?.steps).map((step) => element("li", {}, element("span", {}, inline(asText(step?.title ?? step))),
    step?.status ? pill(states.get(step.status) ?? "running", asText(step.status).replaceAll("_", " ")) : ""));
  return element("div", { class: "plan" }, element("b", {}, steps.length > 0 ? "Plan" : "No plan"), element("ol", {}, ...steps));
}

/** @param {Json} step */
function showStep({ name, title, status = "running", text }) {
  const heading = element("p", { class: "status" }, pill(states.get(status) ?? "running", status), asText(title || name));
  return element("div", { class: "step" }, heading, text ? markdown(asText(text)) : "");
}

/**
 * @param {string} label
 * @param {HTMLElement[]} items
 */
export function links(label, items) {
  return element("p", { class: "links" }, element("b", {}, label), ...items);
}
