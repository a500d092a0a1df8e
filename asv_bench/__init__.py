"""Benchmarks: the asv suite, the table of targets, and the comparison with other solvers."""
