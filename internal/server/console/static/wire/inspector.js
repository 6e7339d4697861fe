// The selected frame, beside the event that it was made from.
import { byId } from "../dom.js";
import { copy } from "../feedback.js";
import { origin } from "./framelist.js";
import { showJson } from "../format.js";
/** @import { Entry } from "./framelist.js" */

const panel = byId("inspector");
let onTheWire = "";

byId("copy-frame").addEventListener("click", () => copy(onTheWire, byId("copy-frame"), byId("frame-data")));

/** @param {Entry | null} entry */
export function inspect(entry) {
  panel.hidden = !entry;
  if (!entry) return;
  const { frame, record, title } = entry;
  byId("event-kind").textContent = record.kind;
  byId("event-rule").textContent = `${origin(record)} · ${new Date(record.time).toISOString()}`;
  showJson(byId("event-fields"), JSON.stringify(record.fields));
  byId("frame-name").textContent = title;
  byId("frame-rule").textContent = [`Encoded by ${frame.rule}`, frame.name && `event: ${frame.name}`, frame.id && `id: ${frame.id}`].filter(Boolean).join(" · ");
  showJson(byId("frame-data"), frame.data);
  onTheWire = `${frame.id && `id: ${frame.id}\n`}${frame.name && `event: ${frame.name}\n`}data: ${frame.data}\n\n`;
}
