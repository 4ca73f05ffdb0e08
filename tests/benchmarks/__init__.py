"""Benchmarks and accuracy studies. Run them with ``python -m tests.benchmarks``."""
