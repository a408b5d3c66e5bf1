"""Timing and printing, for all benchmarks."""

import subprocess
import sys
import time


def best_times(ours, theirs, repeats):
    """The least wall time of each of two functions, which take turns."""
    best = [float("inf")] * 2
    for _ in range(repeats):
        for i, function in enumerate((ours, theirs)):
            began = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - began)
    return best


def in_new_process(setup, statement):
    """The wall time of a statement in s, and its whole process's peak memory in GB (Linux)."""
    code = f"""{setup}
import time
began = time.perf_counter()
{statement}
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    seconds, kilobytes = subprocess.check_output([sys.executable, "-c", code]).split()[-2:]
    return float(seconds), int(kilobytes) * 1024 / 1e9


def growth(short, long):
    """A long job's time over a short one's, and its memory. A job is a set-up and a statement."""
    turns = [[*in_new_process(*short), *in_new_process(*long)] for _ in range(3)]
    short_times, _, long_times, memory = zip(*turns, strict=True)
    ratio = f"{min(long_times) / min(short_times):.1f}× ({min(long_times):.1f} s)"
    return ratio, f"{max(memory):.2f} GB"


def show(header, rows):
    """Print a Markdown table, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
