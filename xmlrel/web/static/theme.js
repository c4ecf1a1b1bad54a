// Light or dark: the system's choice, until the button is pressed.

import { byId } from "./dom.js";

export function enableThemeButton() {
  const root = document.documentElement;
  if (localStorage.theme) root.dataset.theme = localStorage.theme;
  byId("theme").addEventListener("click", () => {
    const systemTheme = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const currentTheme = root.dataset.theme ?? systemTheme;
    root.dataset.theme = currentTheme === "dark" ? "light" : "dark";
    localStorage.theme = root.dataset.theme;
  });
}
