"""What the benchmarks of whole processes share."""

import subprocess
import time

import psutil


def timed(*command):
    """Run a command, and return its seconds and its peak megabytes."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
            peak = max([peak, *(int(line.split()[1]) for line in status if line.startswith("VmHWM"))])
        time.sleep(0.005)
    assert process.returncode == 0, command
    return time.perf_counter() - began, peak * 1024 / 1e6


def tab_metrics(tab):
    return {metric["name"]: metric["value"] for metric in tab.send("Performance.getMetrics")["metrics"]}


def memory_mb(service):
    return psutil.Process(service.popen.pid).memory_info().rss / 1e6


def cpu_s(service):
    return sum(psutil.Process(service.popen.pid).cpu_times()[:2])
