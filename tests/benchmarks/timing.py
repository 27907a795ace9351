import os
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import psutil


def best(work, repeats=3):
    """The shortest of several times, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def seconds(value):
    return f"{value:.0f} s" if value >= 10 else f"{value:.2g} s"


def against(target, is_met):
    return f"{target}: {'met' if is_met else '**missed**'}"


@dataclass
class Measured:
    seconds: float
    gigabytes: float  # of all its processes together, at the peak
    steps: dict

    def __str__(self):
        return f"{seconds(self.seconds)}, {self.gigabytes:.1f} GB"

    @property
    def profile(self):
        return ", ".join(f"{step} {seconds(own)}" for step, own in self.steps.items() if own > 0.02 * self.seconds)


def command(*arguments, code=None):
    """In a process of its own, from its start to its end. `code` is a folder with another release of georel."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "georel", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        cwd=code,
        env=os.environ | ({"PYTHONPATH": str(code)} if code else {}),
    )
    with ThreadPoolExecutor(1) as reader:
        said = reader.submit(lambda: [(time.perf_counter(), line.strip()) for line in process.stderr])
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.3)
        end, lines = time.perf_counter(), said.result()
    assert process.returncode == 0, lines
    marks = [
        (start, "starting"),
        *((at, line.removesuffix(" ...").lower()) for at, line in lines if line.endswith("...")),
    ]
    ends = [*(at for at, _ in marks[1:]), end]
    steps = Counter()
    for (at, step), stop in zip(marks, ends, strict=True):
        steps[step] += stop - at
    return Measured(end - start, peak / 1e9, steps)
