"""Work that is kept between runs, in the user's cache folder and never in the package.

Whatever is wrong with a file or with the folder, the work is only done again.
"""

import contextlib
import hashlib
import os
import time
from collections.abc import Iterable
from pathlib import Path

import platformdirs

from .errors import InputError
from .storage import write_file

#: Source that has changed since then is not the code that runs.
IMPORTED_AT = time.time()


def digest(*parts: object) -> str:
    """A name for a file or a folder, from all that its content depends on."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def source_digest(files: Iterable[Path]) -> str:
    return digest(*(hashlib.sha256(path.read_bytes()).digest() for path in sorted(files)))


def _path(folder: str, name: str = "") -> Path:
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("cbf-env")
    return Path(root, folder, name)


def recall(folder: str, name: str) -> bytes | None:
    """What `keep` was given, if its checksum still holds."""
    with contextlib.suppress(OSError):
        stored = _path(folder, name).read_bytes()
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            return stored[32:]
    return None


def keep(folder: str, name: str, content: bytes) -> None:
    with contextlib.suppress(OSError, InputError):
        write_file(_path(folder, name), hashlib.sha256(content).digest() + content)


def forget_oldest(folder: str, n_kept: int) -> None:
    with contextlib.suppress(OSError):
        files = sorted(_path(folder).iterdir(), key=lambda path: path.stat().st_mtime)
        for path in files[:-n_kept]:
            path.unlink()
