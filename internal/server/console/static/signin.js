// The sign-in page. Reloading keeps the link to a run in the URL.
import { post } from "./api.js";
import { byId } from "./dom.js";
import { attempt } from "./feedback.js";
import { restoreTheme } from "./theme.js";

restoreTheme();
byId("signin").addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(async () => {
    await post("login", { secret: byId("secret", HTMLInputElement).value });
    location.reload();
  });
});
