"""Prints the tables of docs/performance.md: python -m tests.benchmarks [NAME ...]"""

import os
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import kernels, runs

BENCHMARKS = {
    "help": runs.help_text,
    "design-points": kernels.design_points,
    "fields": kernels.fields,
    "sectioning": kernels.sectioning,
    "coast": kernels.coast,
    "cross-sections": kernels.cross_sections,
    "overtopping": runs.overtopping,
    "every-mechanism": runs.every_mechanism,
    "demo": runs.demo,
    "plan": runs.plan,
    "history": runs.history,
    "lengths": runs.lengths,
    "country": runs.country,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"There is no benchmark {min(unknown)}. Choose from: {', '.join(BENCHMARKS)}")
    print(f"{os.cpu_count()} cores\n\n| Work | georel | Baseline | Found | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        runs.warm_up(Path(scratch))
        for name in sys.argv[1:] or BENCHMARKS:
            for row in BENCHMARKS[name](Path(scratch)):
                print(f"| {' | '.join(row)} |", flush=True)
