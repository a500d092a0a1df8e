"""Meeting a tolerance on the bound of one prediction, with as little work as will do."""

from collections.abc import Iterable

from ino_tensor import backend
from ino_tensor.errors import ConvergenceError, NotCoerciveError
from ino_tensor.model.prediction import Prediction
from ino_tensor.problem.bound import bound
from ino_tensor.problem.discrete import System
from ino_tensor.problem.reference import solve


def meet(tol: float, answers: Iterable[Prediction]) -> Prediction:
    """Return the first of the cheap answers whose bound allows it, or else a full solve that starts from the last."""
    system, u = None, None
    for answer in answers:
        system, u = system or System(answer.problem, answer.field, backend.of(answer.u)), answer.u
        try:
            if (found := bound(system, u, enough=tol)).relative <= tol:
                return Prediction.attach({**answer.detached(), "bound": found}, answer.problem, answer.field)
        except NotCoerciveError:
            if answer.problem.linear:  # a nonlinear bound may yet hold for a closer answer
                raise
    for accuracy in sorted({max(min(tol, 1.0) / 10**digits, 1e-15) for digits in (1.5, 4, 16)}, reverse=True):
        u = solve(system, u, accuracy)  # type: ignore[arg-type]
        if (found := bound(system, u)).relative <= tol:  # type: ignore[arg-type]
            return Prediction.attach({"u": u, "method": "full", "bound": found}, answer.problem, answer.field)
    raise ConvergenceError(
        f"tol is {tol:g}, and round-off keeps the relative bound of a full solve at {found.relative:.2g}. "
        f"Pass a larger tol. If the solution is constant, it has no energy to be relative to: read bound.upper."
    )
