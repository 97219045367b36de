// Times as staff read them.

export const EPOCH_S = 30;

const SHORT = new Intl.DateTimeFormat([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const LONG = new Intl.DateTimeFormat([], { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" });
const DATED = new Intl.DateTimeFormat([], { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });

/** The clock time of `t` seconds into a night. */
export function clock(started, t, { seconds = false } = {}) {
  return started ? (seconds ? LONG : SHORT).format(Date.parse(started) + t * 1000) : "";
}

export function dated(time) {
  return time ? DATED.format(Date.parse(time)) : "";
}

export function duration(minutes) {
  if (minutes == null) return "–";
  const whole = Math.round(minutes);
  return whole < 60 ? `${+minutes.toFixed(1)} min` : `${Math.floor(whole / 60)} h ${String(whole % 60).padStart(2, "0")} min`;
}
