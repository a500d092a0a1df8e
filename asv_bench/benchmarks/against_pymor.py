"""INO's times over those of pyMOR's reduced basis, at an error of 1e-4 on 2-D diffusion."""

from functools import cache

from .measure import require, tracked


@cache
def _entries() -> list:
    from .contest.entries import Contest, near_level

    return list(near_level(Contest(65, 2, 200)))


class LargeEqualError:
    params = (["training", "query"], ["core", "solved"])
    param_names = ("cost", "method")
    timeout = 600

    def setup(self, cost: str, method: str) -> None:
        require("pymor")

    @tracked("ratio")
    def track_against_pymor(self, cost: str, method: str) -> float:
        from .contest.entries import ASSISTED, cost_at

        return cost_at(_entries(), f"INO, {method}", cost) / cost_at(_entries(), ASSISTED, cost)
