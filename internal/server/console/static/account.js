// Signing in and out. All tabs share one cookie, so a sign-out ends them all.
import { admin, connection, post, urlOf } from "./api.js";
import { button, element } from "./dom.js";
import { attempt } from "./feedback.js";

const tabs = new BroadcastChannel("dragoman.signout");
const adminPath = urlOf(admin).pathname;

/** @param {string} secret */
export async function signIn(secret) {
  await post("login", { secret, adminPath });
  location.reload();
}

/** @param {HTMLElement} trigger */
export function offerSignOut(trigger) {
  trigger.addEventListener("click", () => attempt(async () => {
    await post("logout", { adminPath });
    tabs.postMessage("");
    connection.signOut();
    startOver();
  }));
  tabs.addEventListener("message", () => connection.signOut());
  connection.addEventListener("signedout", showSignedOut);
}

function startOver() {
  location.replace(location.pathname);
}

/** Leaves nothing of the user's on the page. */
function showSignedOut() {
  const again = button("Sign in again", startOver, "primary");
  document.body = element("body", {}, element("main", { class: "signin" },
    element("h1", { class: "brand" }, "You are signed out"),
    element("p", { class: "muted" }, "Your sign-in has ended, or was changed in another tab."), again));
  again.focus();
}
