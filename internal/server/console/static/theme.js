// Light, dark, or whichever the system prefers.

const themes = ["auto", "light", "dark"], symbols = ["◐", "☼", "☾"];
const storageKey = "dragoman.theme";

/** Applies the saved theme, and returns its name. */
export function restoreTheme() {
  let saved = null;
  try {
    saved = localStorage.getItem(storageKey);
  } catch {
    // The browser forbids storage.
  }
  return (document.documentElement.dataset.theme = themes.find((theme) => theme === saved) ?? "auto");
}

/** @param {HTMLElement} trigger */
export function offerThemes(trigger) {
  let theme = restoreTheme();
  const label = () => {
    trigger.textContent = symbols[themes.indexOf(theme)];
    trigger.title = trigger.ariaLabel = `Theme: ${theme}`;
  };
  label();
  trigger.addEventListener("click", () => {
    theme = document.documentElement.dataset.theme = themes[(themes.indexOf(theme) + 1) % themes.length];
    label();
    try {
      localStorage.setItem(storageKey, theme);
    } catch {
      // The choice lasts as long as the page.
    }
  });
}
