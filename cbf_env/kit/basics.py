"""Types, checks and files. This module loads quickly."""

from ..arrays import Floats, Ints, Observation, as_complex
from ..errors import TooLarge, import_extra, real_number, unknown, whole_number
from ..progress import progress_bar
from ..schedulers.protocol import Reference
from ..storage import (
    Document,
    PathLike,
    csv_text,
    prepare_output,
    read_document,
    read_file,
    write_file,
)

__all__ = [
    "Document", "Floats", "Ints", "Observation", "PathLike", "Reference", "TooLarge", "as_complex",
    "csv_text", "import_extra", "prepare_output", "progress_bar", "read_document", "read_file",
    "real_number", "unknown", "whole_number", "write_file",
]  # fmt: skip
