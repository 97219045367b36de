// The bar at the top of every view.

import { el, quietButton, show } from "../dom.js";

const AUDIO_WAKES_MS = 200;
// Kept here, since the browser is slow to answer and the menu is looked at for every frame.
let notificationPermission = globalThis.Notification?.permission;
const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "dark";

export function renderMenu({ ward, siren, redraw }, section) {
  const state = {
    section,
    canSetUp: ward.canSetUp,
    canAskToNotify: notificationPermission === "default",
    isDark: root.dataset.theme === "dark",
    user: ward.service.user,
  };
  const link = (name, text) => el("a", { href: `#${name}`, "aria-current": name === section && "page" }, text);
  const askToNotify = async () => {
    notificationPermission = await Notification.requestPermission();
    redraw();
  };
  const switchTheme = () => {
    root.dataset.theme = state.isDark ? "light" : "dark";
    localStorage.setItem("theme", root.dataset.theme);
    redraw();
  };

  show(document.getElementById("top"), state, ({ canSetUp, canAskToNotify, isDark, user }) => [
    el("strong", {}, "hypnowatch"),
    el(
      "nav",
      { "aria-label": "Views" },
      link("beds", "Beds"),
      link("nights", "Nights"),
      canSetUp && link("setup", "Add a bed"),
    ),
    el(
      "div",
      { class: "row" },
      canAskToNotify && quietButton("Allow notifications", askToNotify),
      quietButton("Test sound", () => setTimeout(() => siren.sound(), AUDIO_WAKES_MS)),
      quietButton(isDark ? "Light theme" : "Dark theme", switchTheme),
      user && el("form", { method: "post", action: "logout" }, el("button", { class: "quiet" }, `Log out ${user}`)),
    ),
  ]);
}
