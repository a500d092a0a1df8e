"""The paper's two rivals, PI-FNO and PI-DeepONet, trained on the residual of a `Problem`.

They need the `torch` extra, which is imported on first use.
"""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from ino_tensor.baselines.presets import KINDS, PRESETS, choose_setup
from ino_tensor.errors import InputError, require_integer
from ino_tensor.problem import Problem

if TYPE_CHECKING:
    from ino_tensor.baselines.trained import Trained

__all__ = ["KINDS", "PRESETS", "choose_setup", "train"]


def train(
    problem: Problem,
    kind: str,
    preset: str = "cpu",
    steps: int | None = None,
    seed: int = 0,
    device: str | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[int, Trained], object] | None = None,
) -> Trained:
    """Train a `"fno"` or a `"deeponet"` on the residual of `problem`, with no solved examples.

    `preset` is `"paper"`, the published set-up, or `"cpu"`, about a minute of one core; `steps` replaces its number of
    steps. `device=None` is the GPU if there is one. At 25 even intervals the loss joins `.history`, the file
    `checkpoint` is written, and `callback(step, trained)` is called. If that file exists, training resumes from it.
    """
    setup = choose_setup(problem, kind, preset, steps)
    seed = require_integer("seed", seed, 0, 2**32 - 1)
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}. Pass a function of (step, trained).")
    try:
        importlib.import_module("torch")
    except ImportError as error:
        raise InputError("The baselines need PyTorch. Install the extra: pip install 'ino-tensor[torch]'.") from error
    from ino_tensor.baselines.training import fit

    return fit(problem, setup, seed, device=device, progress=progress, checkpoint=checkpoint, callback=callback)
