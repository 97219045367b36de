// Times as staff read them.

export const EPOCH_S = 30;

const HOURS_AND_MINUTES = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const SHORT = new Intl.DateTimeFormat([], HOURS_AND_MINUTES);
const LONG = new Intl.DateTimeFormat([], { ...HOURS_AND_MINUTES, second: "2-digit" });
const DATED = new Intl.DateTimeFormat([], { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });

/** The clock time of `t` seconds into a night. */
export function clock(started, t, { seconds = false } = {}) {
  if (!started) return "";
  const format = seconds ? LONG : SHORT;
  return format.format(Date.parse(started) + t * 1000);
}

export function dated(time) {
  return time ? DATED.format(Date.parse(time)) : "";
}

export function duration(minutes) {
  if (minutes == null) return "–";
  const whole = Math.round(minutes);
  if (whole < 60) return `${Number(minutes.toFixed(1))} min`;
  const pastTheHour = String(whole % 60).padStart(2, "0");
  return `${Math.floor(whole / 60)} h ${pastTheHour} min`;
}

export function shortDuration(count) {
  return count < 120 ? `${Math.round(count)} s` : duration(count / 60);
}
