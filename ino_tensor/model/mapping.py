"""Answer a stream of fields on any `concurrent.futures.Executor`: lazily, in order, and in flat memory.

A query takes about as long as sending its result, so the design is about what travels. The job, which holds the
model, reaches a worker once and stays there. Items go in batches, and only a few batches are ever in flight.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ino_tensor.errors import InoError, InputError, require_choice
from ino_tensor.fields.concrete import as_field
from ino_tensor.model.batches import Batch, fetched, snapshot
from ino_tensor.model.routes import Route, route_to
from ino_tensor.model.worker import Job, Reply, answer, attempt, undelivered

if TYPE_CHECKING:
    from ino_tensor.model.model import Model
    from ino_tensor.model.prediction import Prediction

BATCH_SECONDS = 0.1
BATCH_ITEMS = 256


def map_fields(
    model: "Model",
    fields: Iterable[Any],
    executor: Any = None,
    errors: str = "raise",
    *,
    bound: bool = False,
    **options: Any,
) -> "Iterator[Prediction | Exception]":
    """Yield `model.predict(field, **options)` for each field. With `bound`, the workers compute the bounds too."""
    from ino_tensor.model.prediction import Prediction

    require_choice("errors", errors, ("raise", "return"))
    if not isinstance(fields, Iterable):
        raise InputError(f"fields is a {type(fields).__name__}. Pass a list or a generator, or call predict.")
    job, result_bytes = partial(_predict, model, options, bound), 8 * math.prod(model.problem.grid.nodes)
    pairs = map_ordered(job, fields, executor, result_bytes=result_bytes)

    def predictions() -> "Iterator[Prediction | Exception]":
        with closing(pairs):
            for position, (field, result) in enumerate(pairs):
                if not isinstance(result, Exception):
                    yield Prediction.attach(result, model.problem, field)
                    continue
                result.add_note(f"This was the field at position {position}.")
                if errors == "raise":
                    raise result
                yield result

    return predictions()


def _predict(model: "Model", options: dict[str, Any], bound: bool, field: Any) -> Any:
    prediction = model.predict(as_field(field, model.problem.parameters.lines, copy=False), **options)  # a snapshot
    if bound:
        _ = prediction.bound
    return prediction.detached()


def map_ordered(
    job: Job, items: Iterable[Any], executor: Any = None, *, result_bytes: int = 0
) -> Generator[tuple[Any, Any], None, None]:
    """Yield (item, job(item)) in order, with the error in place of the result where the job raised one.

    `executor` is None, an Executor or a dask Client. Batches leave room for results of `result_bytes` each.
    An item that is an array may come back `Stored`.
    """
    if executor is None:
        return ((item, attempt(job, item)) for item in map(snapshot, items))
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor is {executor!r}. Pass a concurrent.futures.Executor or a dask Client.")
    complete = type(items) in (list, tuple, np.ndarray, np.memmap)  # a subclass may make its items on demand
    return _stream(partial(route_to, job, executor, complete), iter(items), result_bytes)


def _stream(
    open_route: Callable[[], Route], items: Iterator[Any], result_bytes: int
) -> Generator[tuple[Any, Any], None, None]:
    flying: deque[tuple[Batch, Future]] = deque()
    size, ended = 1, None
    with closing(open_route()) as route:
        try:
            while flying or ended is None:
                while ended is None and len(flying) < route.depth * route.workers:
                    ended = _fill(batch := route.batch(), items, size, route.capacity, result_bytes)
                    if batch.items:
                        flying.append((batch, route.send(batch)))
                if flying:
                    batch, future = flying.popleft()
                    results, seconds = _collect(route, batch, future)
                    size = max(1, min(BATCH_ITEMS, 4 * size, int(BATCH_SECONDS * len(batch.items) / (seconds + 1e-9))))
                    yield from zip(batch.items, results, strict=True)
                    del results  # it holds the batch's file on loan
                    batch.release()
        finally:
            for _, future in flying:
                future.cancel()
    if not isinstance(ended, StopIteration):
        raise ended


def _fill(batch: Batch, items: Iterator[Any], count: int, room: int, result_bytes: int) -> Exception | None:
    """Add up to `count` items, and return what ended them, so that a failing source costs none of its earlier items."""
    try:
        while len(batch.items) < count and batch.nbytes + len(batch.items) * result_bytes < room:
            batch.add(next(items))
    except StopIteration:
        return StopIteration()  # the traceback of the one caught would keep the batch's file open, in a cycle
    except Exception as error:
        return error
    return None


def _collect(route: Route, batch: Batch, future: Future) -> Reply:
    """Wait for a batch. If it failed as a whole, send its items one by one, so that only the culprit is lost."""
    try:
        return route.receive(batch, future) or _collect(route, batch, route.send(batch, with_job=True))
    except CancelledError:
        raise InoError("The executor was shut down with work in flight. Keep it open until the end.") from None
    except BrokenExecutor:
        route.give_up()
        return answer(route.job, list(map(fetched, batch.items)))
    except Exception as error:
        if len(batch.items) == 1:
            return [undelivered(error)], 0.0
    results, seconds = zip(*(_alone(route, fetched(item)) for item in batch.items), strict=True)
    return results, sum(seconds)


def _alone(route: Route, item: Any) -> tuple[Any, float]:
    (batch := route.batch()).add(item)
    (result,), seconds = _collect(route, batch, route.send(batch))
    batch.release()
    return result, seconds
