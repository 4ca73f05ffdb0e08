"""Print the table of docs/performance.md: python -m tests.benchmarks [topic[.part] ...].

A part is one function of a topic, as in speed.moments. Missed targets are listed at the end.
"""

import sys
from importlib import import_module

from tests.benchmarks.harness import Row

TOPICS = [
    "speed",
    "jobs",
    "scale",
    "chunks",
    "simulation",
    "gmix",
    "maps",
    "large_map",
    "filtered",
    "likelihood",
    "conductivity",
    "prediction",
    "filling",
]


def measured(choice):
    topic, _, part = choice.partition(".")
    found = getattr(import_module(f"tests.benchmarks.bench_{topic}"), part or "rows")()
    return [found] if isinstance(found, Row) else found


if __name__ == "__main__":
    chosen, missed = sys.argv[1:] or TOPICS, []
    if unknown := {choice.partition(".")[0] for choice in chosen} - set(TOPICS):
        sys.exit(f"Unknown topics {sorted(unknown)}; choose from {TOPICS}.")
    print("| Work | Against | Measured |\n|---|---|---|")
    for choice in chosen:
        for row in measured(choice):
            print(f"| {row.work} | {row.against} | {row.measured} |", flush=True)
            missed += [] if row.met else [row]
    for row in missed:
        print(f"Missed its target ({row.target}): {row.work}", file=sys.stderr)
