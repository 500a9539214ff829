"""Output whose reader may leave early, as `head` does."""

import contextlib
import io
import os
from pathlib import Path
from typing import Any, TextIO


class Forgiving:
    """A text stream that drops what is written once its pipe has closed, so that work goes on."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            return self._stream.write(text)
        except BrokenPipeError:
            silence(self._stream)
            return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except BrokenPipeError:
            silence(self._stream)


def silence(stream: TextIO) -> None:
    """Point a closed pipe at nothing, or Python complains of it again when it exits."""
    with contextlib.suppress(io.UnsupportedOperation), Path(os.devnull).open("wb") as nothing:
        os.dup2(nothing.fileno(), stream.fileno())
