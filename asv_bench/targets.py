"""Measure every target in this environment, and print a Markdown table: `python -m asv_bench.targets`."""

import argparse
import multiprocessing
import re
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from asv_bench.benchmarks import cases, measure
from asv_bench.goals import GROUPS, Goal


def find(goal: Goal) -> tuple[Any, str]:
    """Return the class of a goal's benchmark, and the name of its method."""
    module, suite, method = goal.benchmark.split(".")
    return getattr(import_module(f"asv_bench.benchmarks.{module}"), suite), method


def value_of(goal: Goal) -> float:
    """Run a benchmark as asv does. A peak of memory comes in GB."""
    suite, method = find(goal)
    instance = suite()
    if hasattr(instance, "setup"):
        instance.setup(*goal.params)
    value = getattr(instance, method)(*goal.params)
    return measure.peak_resident() / 1e9 if method.startswith("peakmem_") else float(value)


def label(goal: Goal) -> str:
    """Return what a goal measures, with its count of true fields."""
    return goal.what.format(fields=cases.CASES[goal.params[0]].samples) if "{fields}" in goal.what else goal.what


def figure(value: float, unit: str) -> str:
    """Return three digits of a value, with its unit."""
    if 0 < abs(value) < 0.1:
        mantissa, exponent = f"{value:.2e}".split("e")
        text = f"{float(mantissa):g}e{int(exponent)}"
    else:
        text = f"{value:,.0f}" if value >= 99.5 or value % 1 == 0 else f"{value:#.3g}"
    return f"{text} {unit}".strip()


def judge(goal: Goal, value: float) -> tuple[str, str]:
    """Return the measured figure as it is shown, and whether it meets the goal. NaN never does."""
    shown = 1 / value if goal.inverse else value
    met = shown >= goal.limit if goal.inverse else shown <= goal.limit
    return figure(shown, goal.unit), "yes" if met else "**no**"


def report(goals: Sequence[Goal]) -> None:
    """Print one row for each goal, and exit with 1 if a benchmark raised."""
    failed = False
    for goal in goals:
        try:
            measured, met = judge(goal, value_of(goal))
        except NotImplementedError as reason:
            measured, met = str(reason), "skipped"
        except Exception as error:
            traceback.print_exc()
            measured, met, failed = type(error).__name__, "**failed**", True
        target = f"{'≥' if goal.inverse else '≤'} {figure(goal.limit, goal.unit)}"
        print(f"| {label(goal)} | {measured} | {target} | {met} |", flush=True)
    sys.exit(int(failed))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m asv_bench.targets", description=__doc__)
    parser.add_argument("--only", default="", metavar="PATTERN", help="a regular expression for rows or benchmarks")
    text = parser.parse_args().only
    try:
        pattern = re.compile(text, re.IGNORECASE)
    except re.error as error:
        parser.error(f"--only is {text!r}, which is not a regular expression ({error}).")
    groups = [[g for g in group if pattern.search(label(g)) or pattern.search(g.benchmark)] for group in GROUPS]
    if not any(groups):
        parser.error(f"--only is {text!r}, which matches no target. Try 'training' or 'Helmholtz'.")
    print(f"Y is {1e3 * measure.unit():.1f} ms. Errors are mean relative L² errors unless a row says otherwise.\n")
    print("| What | Measured | Target | Met |\n|---|--:|--:|---|", flush=True)
    status = 0
    for goals in filter(None, groups):
        process = multiprocessing.get_context("spawn").Process(target=report, args=(goals,))
        process.start()
        process.join()
        if process.exitcode:
            print(f"The group that starts with {label(goals[0])!r} ended with {process.exitcode}.", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
