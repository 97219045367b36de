// Asks the browser to keep this tab running, since a tab that sleeps sounds no alarm.

/** Browsers offer both locks only over HTTPS or on this computer. */
export const canKeepAwake = "locks" in navigator;

export function keepAwake() {
  // Edge and Chrome do not freeze a hidden tab while it holds a Web Lock. This one is never given back.
  navigator.locks?.request("hypnowatch-awake", { mode: "shared" }, () => new Promise(() => {}));

  // A phone stops the page when its screen locks. The lock on the screen is lost whenever the tab is hidden.
  if (!matchMedia("(pointer: coarse)").matches) return;
  for (const occasion of ["visibilitychange", "click"]) addEventListener(occasion, keepScreenOn);
  keepScreenOn();
}

let screenLock = null;

async function keepScreenOn() {
  if (document.hidden || screenLock?.released === false) return;
  try {
    screenLock = await navigator.wakeLock?.request("screen");
  } catch {
    // A phone that is saving its battery refuses. The next touch asks again.
  }
}
