"""The `reproduce` command: every table and figure of the INO paper, measured again."""

from ino_tensor.cli.reproduce.command import reproduce

__all__ = ["reproduce"]
