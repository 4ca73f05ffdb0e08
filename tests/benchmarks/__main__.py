"""Print the table of docs/performance.md: python -m tests.benchmarks [topic ...]."""

import sys
from importlib import import_module

TOPICS = [
    "speed",
    "scale",
    "chunks",
    "simulation",
    "gmix",
    "filtered",
    "likelihood",
    "conductivity",
    "prediction",
    "filling",
]

if __name__ == "__main__":
    chosen = sys.argv[1:] or TOPICS
    if unknown := set(chosen) - set(TOPICS):
        sys.exit(f"Unknown topics {sorted(unknown)}; choose from {TOPICS}.")
    print("| Work | Against | Target | Measured | Met |\n|---|---|---|---|---|")
    for topic in chosen:
        for row in import_module(f"tests.benchmarks.bench_{topic}").rows():
            met = "yes" if row.met else "**no**"
            print(
                f"| {row.work} | {row.against} | {row.target} | {row.measured} | {met} |",
                flush=True,
            )
