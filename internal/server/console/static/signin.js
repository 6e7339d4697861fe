// The sign-in page. Reloading keeps the link in the URL.
import { signIn } from "./account.js";
import { byId } from "./dom.js";
import { sentence } from "./feedback.js";
import { restoreTheme } from "./theme.js";

restoreTheme();
byId("signin").addEventListener("submit", (event) => {
  event.preventDefault();
  byId("problem").textContent = "";
  signIn(byId("secret", HTMLInputElement).value).catch((error) => (byId("problem").textContent = sentence(error)));
});
