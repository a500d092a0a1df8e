"""INO's times over those of pyMOR's reduced basis, at an error of 1e-4 on 2-D diffusion."""

from functools import cache

from .measure import require, tracked


@cache
def _ratios() -> dict[str, float]:
    from .contest.entries import ASSISTED, SOLVED, Contest, cost_at, near_level

    entries = list(near_level(Contest(65, 2, 200)))
    return {cost: cost_at(entries, SOLVED, cost) / cost_at(entries, ASSISTED, cost) for cost in ("training", "query")}


class LargeEqualError:
    params = ("training", "query")
    param_names = ("cost",)
    timeout = 600

    def setup(self, cost: str) -> None:
        require("pymor")

    @tracked("ratio")
    def track_against_pymor(self, cost: str) -> float:
        return _ratios()[cost]
