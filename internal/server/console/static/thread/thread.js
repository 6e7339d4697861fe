// One turn on the page. The chat fills it from events, and a column of the wire view from its dialect's frames.
import { element, setState } from "../dom.js";
import { asText, listOf, structured } from "../format.js";
import { isDiff, showDiff } from "./diff.js";
import { Card, Lane } from "./lane.js";
/** @import { Json } from "../types.js" */

export class Thread {
  root = new Lane();
  /** @type {Map<Json, {card: Card, args: HTMLElement, result: HTMLElement}>} */
  #tools = new Map();
  /** @type {Map<Json, {card: Card, lane: Lane}>} */
  #children = new Map();
  /** @type {Map<string, Lane>} */
  #artifacts = new Map();

  /** @param {Json} [child] */
  lane(child) {
    return this.#children.get(child)?.lane ?? this.root;
  }

  /** @param {{id: Json, name: Json, args?: Json, preview?: Json, child?: Json}} call */
  startTool({ id, name, args, preview, child }) {
    const parts = { args: element("pre", { "data-label": "Arguments" }, asText(structured(args), 2)), result: element("pre", { "data-label": "Result" }) };
    const card = new Card("tool", name, preview && preview !== name ? preview : args, parts.args, parts.result);
    setState(card.pill, "running");
    this.#tools.set(id, { card, ...parts });
    this.lane(child).add(card.node);
  }

  /**
   * @param {Json} id
   * @param {Json} delta
   */
  addArguments(id, delta) {
    const tool = this.#tools.get(id);
    tool?.args.append(asText(delta));
    tool?.card.addGist(delta);
  }

  /**
   * @param {Json} id That of the call that made the change.
   * @param {Json} diff
   */
  addDiff(id, diff) {
    const card = this.#tools.get(id)?.card;
    if (!card) return this.root.add(showDiff(diff));
    card.node.append(showDiff(diff));
    card.node.open = true;
  }

  /** @param {{id: Json, name?: Json, result: Json, failed: Json}} outcome */
  endTool({ id, name = "result", result, failed }) {
    if (!this.#tools.has(id)) this.startTool({ id, name }); // a page's tool is called in one turn and answered in the next
    const tool = this.#tools.get(id), value = structured(result), diffs = listOf(value).filter(isDiff);
    if (!tool) return;
    for (const diff of diffs) this.addDiff(id, diff);
    const rest = listOf(value).filter((item) => !isDiff(item));
    tool.result.textContent = diffs.length === 0 ? asText(value, 2) : rest.map((item) => asText(item?.content?.text ?? item, 2)).join("\n");
    setState(tool.card.pill, failed ? "error" : "done", failed ? "failed" : "ok");
    this.#tools.delete(id);
  }

  /** @param {{name: Json, title?: Json, text: Json, fresh: Json, child: Json}} piece A fresh one starts the document anew. */
  writeArtifact({ name, title, text, fresh, child }) {
    const key = JSON.stringify([child ?? null, name]);
    let body = this.#artifacts.get(key);
    if (!body || fresh) {
      body = new Lane();
      const card = new Card("artifact", name ?? "artifact", title ?? text, body.node);
      setState(card.pill, "artifact", "document");
      this.#artifacts.set(key, body);
      this.lane(child).add(card.node);
    }
    body.write("text", text);
  }

  /** @param {{id: Json, name?: Json, task?: Json, parent?: Json}} child */
  startChild({ id, name, task, parent }) {
    const known = this.#children.get(id);
    if (known) return void setState(known.card.pill, "running");
    const lane = new Lane(), card = new Card("child", name || id, task, lane.node);
    card.node.open = true;
    setState(card.pill, "running");
    this.lane(parent).add(card.node);
    this.#children.set(id, { card, lane });
  }

  /**
   * @param {Json} id
   * @param {Json} state
   */
  endChild(id, state) {
    const child = this.#children.get(id);
    child?.lane.endMessage();
    if (child) setState(child.card.pill, asText(state) || "done");
  }

  abandonTools() {
    for (const { card } of this.#tools.values()) setState(card.pill, "cancelled", "no result");
  }

  /**
   * Nothing runs on after the ending, although some dialects do not say so of each child and call.
   * @param {"done" | "cancelled" | "error"} state
   * @param {Json} [message]
   */
  end(state, message) {
    this.abandonTools();
    for (const [id, { card }] of this.#children) {
      if (card.pill.matches("[data-state=running], [data-state=asking]")) this.endChild(id, state === "done" ? state : "cancelled");
    }
    this.root.status(state, message);
  }
}
