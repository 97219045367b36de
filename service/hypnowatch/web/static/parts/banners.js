// Warnings that stay at the top of the window, whichever view is open and however far it is scrolled.

import { canKeepAwake } from "../awake.js";
import { address, button, el, show } from "../dom.js";
import { clock } from "../format.js";
import { isRinging } from "../ward.js";
import { acknowledgeButton, groupAlarms } from "./alarms.js";

const MOST_ALARMS = 3;
const SLEEP_WARNING_KEY = "knowsTabMaySleep";
const MAY_SLEEP = "Without HTTPS, the browser may put this tab to sleep while it is hidden. Then no alarm sounds here.";
const node = document.getElementById("banners");

// What fills the window begins below the banners.
new ResizeObserver(() => document.body.style.setProperty("--banners-height", `${node.offsetHeight}px`)).observe(node);

/** The alarms of `bedInView` come first. */
export function renderBanners({ ward, siren, redraw }, bedInView) {
  const ringing = groupAlarms(ward.alarms.filter(isRinging));
  ringing.sort((one, other) => (other.bed === bedInView) - (one.bed === bedInView));
  const state = {
    isLost: ward.lostAt !== null,
    soundsForLoss: siren.soundsForLoss(ward),
    loggedOut: ward.loggedOut,
    soundIsBlocked: siren.blocked,
    maySleep: !canKeepAwake && !sessionStorage.getItem(SLEEP_WARNING_KEY),
    operator: ward.operator,
    deliveryProblems: ward.service.channels.flatMap(deliveryProblems),
    stageAlerts: [...ward.stageAlerts.values()],
    ringing,
  };
  const silence = () => {
    siren.silenceLoss(ward);
    redraw();
  };
  const dismissSleepWarning = () => {
    sessionStorage.setItem(SLEEP_WARNING_KEY, "yes");
    redraw();
  };
  const stageAlertBanner = ({ bed, time, message }) => {
    const dismiss = () => {
      ward.stageAlerts.delete(bed);
      redraw();
    };
    return banner(`${bed}, ${clock(time, 0)}: ${message}`, button("Dismiss", dismiss));
  };
  // Any click lifts the block, so this button has nothing to do itself.
  const turnSoundOn = () => {};

  show(node, state, () => [
    state.isLost ? lostBanner(state, silence) : alarmBanners(state),
    state.soundIsBlocked &&
      banner("The browser has blocked sound, so alarms are silent here.", button("Turn sound on", turnSoundOn)),
    state.maySleep && banner(MAY_SLEEP, button("I will keep it in view", dismissSleepWarning)),
    state.stageAlerts.map(stageAlertBanner),
    state.deliveryProblems.map((text) => banner(text)),
  ]);
}

function lostBanner({ loggedOut, soundsForLoss }, silence) {
  const why = loggedOut
    ? el("a", { href: "login" }, "You are logged out. Log in again.")
    : "The service does not answer. Trying again.";
  return urgentBanner(el("p", {}, el("strong", {}, "Not live. "), why), soundsForLoss && button("Silence", silence));
}

function alarmBanners({ ringing, operator }) {
  const banners = ringing.slice(0, MOST_ALARMS).map((group) => {
    const place = el("a", { href: address({ bed: group.bed }) }, `Urgent at ${group.bed}`);
    return urgentBanner(el("p", {}, el("strong", {}, place), ": ", group.text), operator && acknowledgeButton(group));
  });
  const others = ringing.length - MOST_ALARMS;
  if (others > 0) banners.push(urgentBanner(el("a", { href: "#beds" }, `More urgent alarms: ${others}`)));
  return banners;
}

function deliveryProblems({ name, failure, dropped }) {
  const problems = [];
  if (failure) problems.push(`Cannot reach ${name}: ${failure}. Trying again.`);
  if (dropped) problems.push(`${dropped} alerts for ${name} were not sent.`);
  return problems;
}

function banner(...content) {
  return el("div", { class: "banner" }, content);
}

function urgentBanner(...content) {
  return el("div", { class: "banner ringing", role: "alert" }, content);
}
