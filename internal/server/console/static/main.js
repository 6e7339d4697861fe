// Wires the page together. The URL's fragment says which run is on display.
import { get, post } from "./api.js";
import { Composer } from "./composer.js";
import { dialects } from "./dialects/all.js";
import { byId, element } from "./dom.js";
import { attempt, complain } from "./feedback.js";
import { linkedRun, markCurrent, refreshRecent } from "./recent.js";
import { RunView } from "./runview.js";
import { offerThemes } from "./theme.js";
/** @import { Setup } from "./types.js" */

const composer = new Composer();
/** @type {RunView | undefined} */
let view;

function showLinkedRun() {
  complain("");
  view?.close();
  const shown = (view = new RunView(linkedRun(), () => {
    composer.show(shown);
    refreshRecent();
  }));
  composer.show(shown);
  markCurrent();
  applyLayout();
}

/** @param {string} group */
function chosen(group) {
  return byId(group).querySelector("input:checked")?.getAttribute("value") ?? "";
}

function applyLayout() {
  byId("columns").dataset.mode = chosen("mode");
  for (const column of byId("columns").children) column.classList.toggle("chosen", column.getAttribute("data-dialect") === chosen("only"));
}

function offerLayouts() {
  byId("only").append(...dialects.map(({ name, label }, index) =>
    element("label", {}, element("input", { type: "radio", name: "only", value: name, ...(index === 0 && { checked: "" }) }), label)));
  for (const group of ["mode", "only"]) byId(group).addEventListener("change", applyLayout);
  const narrow = matchMedia("(max-width: 1100px)"), fold = () => (byId("recent", HTMLDetailsElement).open = !narrow.matches);
  narrow.addEventListener("change", fold);
  addEventListener("hashchange", () => narrow.matches && fold());
  fold();
}

function closeInspector() {
  if (byId("inspector").contains(document.activeElement)) composer.focus();
  view?.select(null);
}

/** @param {KeyboardEvent} event */
function onShortcut(event) {
  if (byId("unmatched", HTMLDialogElement).open || event.ctrlKey || event.metaKey || event.altKey) return;
  const typing = event.target instanceof Element && event.target.matches("textarea, select, input:not([type=radio])");
  if (event.key === "Escape") closeInspector();
  if (event.key === "/" && !typing) {
    event.preventDefault();
    composer.focus();
  }
}

async function loadSetup() {
  /** @type {Setup} */
  const setup = await get("api/setup");
  composer.offer(setup.upstreams);
  byId("user").textContent = setup.anonymous ? "" : `${setup.user} · ${setup.tenant}`;
  byId("signout").hidden = setup.anonymous;
}

offerThemes(byId("theme"));
offerLayouts();
addEventListener("hashchange", showLinkedRun);
addEventListener("keydown", onShortcut);
byId("close-inspector").addEventListener("click", closeInspector);
byId("show-unmatched").addEventListener("click", () => view?.unmatched.open(view.run?.upstreamDialect ?? ""));
byId("signout").addEventListener("click", () => attempt(() => post("logout", {}).then(() => location.reload())));
byId("new-session").addEventListener("click", () => {
  location.hash = "";
  composer.focus();
});
showLinkedRun();
refreshRecent();
attempt(loadSetup);
