// Browsers slow a hidden tab's timers to one a minute, but not a worker's. Alarms cannot wait that long.

setInterval(() => postMessage(null), 1000);
