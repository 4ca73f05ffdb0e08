"""Timing, peak memory and table rows, shared by the benchmarks."""

import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass


@dataclass
class Row:
    """One measurement. Its target, if it is not "none", is checked but kept out of the manual."""

    work: str
    against: str
    target: str
    measured: str
    met: bool


class Seconds(float):
    """A time on the clock, with the number of cores that were busy on average."""

    cores: float


def timed(function):
    start, used = time.perf_counter(), time.process_time()
    function()
    seconds = Seconds(time.perf_counter() - start)
    seconds.cores = (time.process_time() - used) / seconds
    return seconds


def best_times(*functions, rounds=5, budget=10.0):
    """Shortest time of each function, taken in turns so that all meet the same machine.

    Call each once beforehand, to warm it up and to check that the values agree.
    """
    best, deadline = [float("inf")] * len(functions), time.perf_counter() + budget
    for _ in range(rounds):
        for index, function in enumerate(functions):
            best[index] = min(best[index], timed(function))
        if time.perf_counter() > deadline:
            break
    return best


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def race(ours, theirs):
    """Word two times, with the cores that each used if both are known."""
    # Work in other processes does not show in this one's CPU time.
    if min(getattr(each, "cores", 0) for each in (ours, theirs)) < 0.5:
        return f"{duration(ours)} against {duration(theirs)}"
    first, second = (f"{duration(each)} on {each.cores:.1f}" for each in (ours, theirs))
    return f"{first} cores against {second}"


def speedup_row(work, against, target, ours, theirs, note=""):
    """A row for two times in seconds and the least ratio wanted, if any."""
    ratio = theirs / ours
    size = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.1f}"
    measured = f"**{size}x** as fast ({race(ours, theirs)}{note})"
    wanted = f"{target:,g}x" if target else "none"
    return Row(work, against, wanted, measured, ratio >= (target or 0))


def cost_row(work, against, target, ours, theirs):
    """A row for two times in seconds and the largest ratio wanted."""
    measured = f"**{ours / theirs:.2f}x** the time ({race(ours, theirs)})"
    return Row(work, against, f"at most {target:g}x", measured, ours <= target * theirs)


def run_alone(code, setup="", **options):
    """Run code in a new process; return its seconds (setup aside) and peak resident GiB."""
    script = "\n".join(
        [
            "import time",
            textwrap.dedent(setup),
            "_start = time.perf_counter()",
            textwrap.dedent(code),
            "_seconds = time.perf_counter() - _start",
            # Unlike ru_maxrss, VmHWM does not inherit the peak of the parent process.
            "_peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]",
            "print(_seconds, int(_peak) / 2**20)",
        ]
    )
    output = subprocess.run(
        [sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, text=True, **options
    )
    seconds, gibibytes = output.stdout.split()[-2:]
    return float(seconds), float(gibibytes)
