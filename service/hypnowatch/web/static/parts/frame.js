// What surrounds every view: the menu, and warnings that must be seen whichever view is open.

import { address, button, el, show } from "../dom.js";
import { isRinging } from "../ward.js";
import { acknowledgeButton, grouped } from "./alarms.js";

const MOST_BANNERS = 3;
const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "dark";

export function renderTop(ward, siren, section, redraw) {
  const canAdd = ward.service.can_add_beds && ward.operator;
  const mayAsk = globalThis.Notification?.permission === "default";
  const other = root.dataset.theme === "dark" ? "light" : "dark";
  const link = (name, text) => el("a", { href: `#${name}`, "aria-current": name === section && "page" }, text);
  const quiet = (label, onclick) => button(label, onclick, { class: "quiet" });
  const switchTheme = () => {
    localStorage.setItem("theme", (root.dataset.theme = other));
    redraw();
  };

  show(document.getElementById("top"), [section, canAdd, mayAsk, other, ward.service.user], () => [
    el("strong", {}, "hypnowatch"),
    el("nav", { "aria-label": "Views" }, link("beds", "Beds"), link("nights", "Nights"), canAdd && link("setup", "Add a bed")),
    el(
      "div",
      { class: "row" },
      mayAsk && quiet("Allow notifications", () => Notification.requestPermission().then(redraw)),
      quiet("Test sound", () => setTimeout(() => siren.sound(), 200)),
      quiet(other === "light" ? "Light theme" : "Dark theme", switchTheme),
      ward.service.user &&
        el("form", { method: "post", action: "logout" }, el("button", { class: "quiet" }, `Log out ${ward.service.user}`)),
    ),
  ]);
}

/** `bedsOnShow` have their alarms in the view already. */
export function renderBanners(ward, siren, bedsOnShow, redraw) {
  const inView = new Set(bedsOnShow.flatMap((name) => ward.beds.get(name).alarms.map((alarm) => alarm.id)));
  const state = {
    lost: ward.lostAt !== null,
    sounding: siren.soundsForLoss(ward),
    loggedOut: ward.loggedOut,
    blocked: siren.blocked,
    operator: ward.operator,
    failing: ward.service.channels.filter((channel) => channel.failure || channel.dropped).map(channelTrouble),
    elsewhere: grouped(ward.alarms.filter((alarm) => isRinging(alarm) && !inView.has(alarm.id))),
  };
  const banner = (...content) => el("div", { class: "banner" }, content);
  const urgent = (...content) => el("div", { class: "banner ringing", role: "alert" }, content);
  const hush = () => {
    siren.hushLoss(ward);
    redraw();
  };

  show(document.getElementById("banners"), state, ({ lost, sounding, loggedOut, blocked, operator, failing, elsewhere }) => [
    lost &&
      urgent(
        el("strong", {}, "Not live."),
        loggedOut ? el("a", { href: "login" }, "You are logged out. Log in again.") : "The service does not answer. Trying again.",
        sounding && button("Silence", hush),
      ),
    !lost &&
      elsewhere
        .slice(0, MOST_BANNERS)
        .map((group) => urgent(el("a", { href: address({ bed: group.bed }) }, `Urgent at ${group.bed}`), group.text, operator && acknowledgeButton(group))),
    !lost && elsewhere.length > MOST_BANNERS && urgent(el("a", { href: "#beds" }, `${elsewhere.length - MOST_BANNERS} more urgent alarms`)),
    // Any click lifts the block, so the button has nothing to do itself.
    blocked && banner("The browser has blocked sound, so alarms are silent here.", button("Turn sound on", () => {})),
    failing.map((text) => banner(text)),
  ]);
}

function channelTrouble({ name, failure, dropped }) {
  return [failure && `Cannot reach ${name}: ${failure}. Trying again.`, dropped && `${dropped} alerts for ${name} were dropped.`].filter(Boolean).join(" ");
}
