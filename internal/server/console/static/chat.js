// One column's chat. A dialect's reader fills it from that dialect's frames alone.
import { beforePaint, element, setState, Tail } from "./dom.js";
import { asText } from "./json.js";
import { Card, Lane } from "./lane.js";
/** @import { Json } from "./types.js" */

export class Chat {
  root = new Lane();
  /** @type {Map<Json, {card: Card, args: HTMLElement, result: HTMLElement}>} */
  #tools = new Map();
  /** @type {Map<Json, {card: Card, lane: Lane}>} */
  #children = new Map();
  /** @type {Map<string, {card: Card, body: Lane}>} */
  #artifacts = new Map();

  /**
   * @param {string} label
   * @param {string} hint What an empty chat says.
   */
  constructor(label, hint) {
    this.root.node.dataset.hint = hint;
    this.node = element("div", { class: "chat", role: "group", tabindex: "0", "aria-label": label }, this.root.node);
    const tail = new Tail(this.node);
    this.changed = beforePaint(() => tail.follow());
  }

  /** @param {Json} [child] */
  lane(child) {
    return this.#children.get(child)?.lane ?? this.root;
  }

  /** @param {{id: Json, name: Json, args?: Json, child?: Json}} call */
  startTool({ id, name, args, child }) {
    const parts = { args: element("pre", { "data-label": "arguments" }, asText(args, 2)), result: element("pre", { "data-label": "result" }) };
    const card = new Card("tool", name, args, parts.args, parts.result);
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
    tool?.card.setGist(tool.card.gist.textContent + asText(delta));
  }

  /** @param {{id: Json, result: Json, failed: Json}} outcome */
  endTool({ id, result, failed }) {
    const tool = this.#tools.get(id);
    if (!tool) return;
    tool.result.textContent = asText(result, 2);
    setState(tool.card.pill, failed ? "error" : "done", failed ? "failed" : "ok");
    this.#tools.delete(id);
  }

  /** @param {{name: Json, text: Json, fresh: Json, child: Json}} piece A fresh one starts the document anew. */
  writeArtifact({ name, text, fresh, child }) {
    const key = JSON.stringify([child ?? null, name]);
    let artifact = this.#artifacts.get(key);
    if (!artifact || fresh) {
      const body = new Lane();
      artifact = { card: new Card("artifact", name ?? "artifact", text, body.node), body };
      setState(artifact.card.pill, "artifact");
      this.#artifacts.set(key, artifact);
      this.lane(child).add(artifact.card.node);
    }
    artifact.body.write("text", text);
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
    if (child) setState(child.card.pill, asText(state) || "done");
  }

  /**
   * @param {"done" | "cancelled" | "error"} state
   * @param {Json} [message]
   */
  end(state, message) {
    for (const { card } of this.#tools.values()) setState(card.pill, "cancelled", "no result");
    this.root.ending(state, message);
  }
}
