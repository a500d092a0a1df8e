"""Field files in, results out."""

from ino_tensor.cli.files.reading import read_field
from ino_tensor.cli.files.writing import check_field_output, check_output, write_bytes, write_field

__all__ = ["check_field_output", "check_output", "read_field", "write_bytes", "write_field"]
