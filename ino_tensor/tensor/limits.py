"""The sizes past which the toolkit refuses, before it allocates."""

from ino_tensor.errors import InputError

MAX_RANK = 10_000
MAX_ENTRIES = 2**28
"""The most float64 entries in one array: 2 GiB."""


def require_room(what: str, entries: int, remedy: str) -> None:
    """Refuse an array of more than MAX_ENTRIES. The count is a Python int, since a shape's product can pass 1e308."""
    if entries > MAX_ENTRIES:
        count = f"{entries:,}" if entries < 10**15 else f"over 2^{entries.bit_length() - 1}"
        raise InputError(f"{what} would hold {count} numbers, and the limit is {MAX_ENTRIES:,}. {remedy}")
