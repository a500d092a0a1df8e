from typing import NamedTuple

import pytest


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    from ino_tensor.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("INO_TENSOR_TRACEBACK", "1")

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return Result(stop.value.code, *capsys.readouterr())

    return run
