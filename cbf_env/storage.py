"""Writing files atomically, and the JSON and CSV conventions that all of them share."""

import csv
import dataclasses
import io
import json
import os
import re
import secrets
import shutil
import socket
import tempfile
import time
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, TypeAlias, TypeVar

from .errors import FileError, InputError

PathLike: TypeAlias = str | os.PathLike[str]
D = TypeVar("D", bound="Document")
_NUMBER_LIST = re.compile(r"\[\n[-+\d.e,\s]+\]")
_ABANDONED_SECONDS = 20.0
#: A draft's name has a token and, since 0.4.0, its writer's host and process.
_DRAFT = re.compile(r"\.[0-9a-f]{12}(?:-(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,9}))?\.part")
_ABANDONED_DRAFT_SECONDS = 3600.0


def is_stream(path: Path) -> bool:
    """Whether this is a pipe, a device or an open descriptor, which cannot be replaced."""
    if re.fullmatch(r"/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+", path.as_posix()):
        return True
    return path.exists() and not (path.is_file() or path.is_dir())


def prepare_output(path: PathLike) -> Path:
    """Make sure that a file can be written, before any long work is done for it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file to write.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the folder {target.parent}: {error.strerror}.") from error
    if not os.access(needed := target if is_stream(target) else target.parent, os.W_OK):
        raise InputError(f"{needed} is not writable. Choose another place.")
    _remove_abandoned_drafts(_draft_folder(target))
    return target


def is_one_file(output: Path, suffixes: Collection[str]) -> bool:
    """Whether an output is a file of one of these kinds, or a stream. If not, it is a folder."""
    if output.suffix.lower() in suffixes or is_stream(output):
        return True
    if output.is_file() or (output.suffix[1:].isalpha() and not output.is_dir()):
        *others, last = suffixes
        raise InputError(
            f"Cannot write {output}. Name a folder, or a {', '.join(others)} or {last}."
        )
    return False


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _draft_folder(target: Path) -> Path:
    return Path(tempfile.gettempdir()) if is_stream(target) else target.resolve().parent


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _is_abandoned(draft: Path) -> bool:
    """Whether its writer is gone or, if we cannot ask, has not touched it for long."""
    if not (named := _DRAFT.fullmatch(draft.name)):
        return False
    if named["host"] != _host() or os.name != "posix":
        return time.time() - draft.stat().st_mtime > _ABANDONED_DRAFT_SECONDS
    try:
        os.kill(int(named["pid"]), 0)  # Signal 0 only asks whether it lives.
    except ProcessLookupError:
        return True
    return False


def _remove_abandoned_drafts(folder: Path) -> None:
    """A process that is killed cannot remove its own, and an export's can be gigabytes."""
    for draft in folder.glob(".*.part"):
        with suppress(OSError):
            if _is_abandoned(draft):
                draft.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a hidden draft that takes the place of `path` once it is completely on the disk."""
    target = prepare_output(path)
    stream, real = is_stream(target), target.resolve()
    folder = _draft_folder(target)
    draft = folder / f".{secrets.token_hex(6)}-{_host()}-{os.getpid()}.part"
    try:
        yield draft
        if stream:
            with draft.open("rb") as source, target.open("ab") as sink:
                shutil.copyfileobj(source, sink)
            return
        _sync(draft, os.O_RDWR)
        draft.replace(real)
        with suppress(OSError):  # Not every system can sync a folder.
            _sync(folder, os.O_RDONLY)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes from changing a file. Hold this for moments only.

    The lock is a file that is created exclusively, since many clusters' file systems have no
    `flock`, or one that holds on a single node. One that a killed process left is taken over.
    """
    import filelock

    marker = path.resolve().with_name(f".{path.resolve().name}.saving")
    lock = filelock.SoftFileLock(marker)

    def made_at() -> int | None:
        with suppress(FileNotFoundError):
            return marker.stat().st_mtime_ns
        return None

    while not lock.is_locked:
        before = made_at()
        try:
            lock.acquire(timeout=_ABANDONED_SECONDS)
        except filelock.Timeout:
            if before is not None and made_at() == before:
                marker.unlink(missing_ok=True)
    try:
        yield
    finally:
        lock.release()


def to_json(document: Mapping[str, Any]) -> str:
    """Indented JSON, with each list of numbers on one line."""
    text = json.dumps(document, indent=1, allow_nan=False)
    return _NUMBER_LIST.sub(lambda match: "".join(match[0].split()), text) + "\n"


def read_file(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error


class Document:
    """A dataclass that is stored as JSON, under the name and version of its format."""

    FORMAT: ClassVar[tuple[str, int]]

    @classmethod
    def _migrate(cls, document: dict[str, Any]) -> None:
        """Bring a document of any version into today's form, before its fields are checked."""

    def to_dict(self: Any) -> dict[str, Any]:
        """The JSON document that `save` writes."""
        return {"format": self.FORMAT[0], "version": self.FORMAT[1]} | dataclasses.asdict(self)

    def to_json(self) -> str:
        return to_json(self.to_dict())

    def save(self, path: PathLike) -> None:
        """Write the JSON file."""
        write_file(path, self.to_json())


def read_document(path: PathLike, *kinds: type[D], content: bytes | None = None) -> D:
    """Read and check a file of one of these kinds, or `content` from inside another file."""
    import msgspec

    content = read_file(path) if content is None else content
    try:
        document = json.loads(content)  # This detects UTF-8, UTF-16 and byte-order marks.
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path} is damaged: it is not valid JSON ({error}).") from error
    known = {kind.FORMAT[0]: kind for kind in kinds}
    name = document.get("format") if isinstance(document, dict) else None
    if not isinstance(name, str) or name not in known:
        raise FileError(f"{path} is not a {' or '.join(known)} file: its format is {name!r}.")
    check_version(path, document.get("version"), known[name].FORMAT[1])
    known[name]._migrate(document)
    try:
        return msgspec.convert(document, known[name])
    except msgspec.ValidationError as error:
        raise FileError(f"{path} is damaged: {error}.") from error


def check_version(path: PathLike, version: object, newest: int) -> None:
    if not isinstance(version, int) or version < 1:
        raise FileError(f"{path} is damaged: its format version is {version!r}.")
    if version > newest:
        raise FileError(
            f"{path} has the newer format version {version}; this release reads up to {newest}. "
            "Upgrade cbf-env."
        )


def csv_text(records: Sequence[Mapping[str, object]]) -> str:
    """CSV with a column for every key, in which a spreadsheet takes no text for a formula."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for record in records for key in record)))
    writer.writeheader()
    writer.writerows({key: cell(value) for key, value in record.items()} for record in records)
    return text.getvalue()


def write_file(path: PathLike, content: str | bytes) -> None:
    """Write atomically, and text as UTF-8."""
    if isinstance(content, str):
        # Excel reads a CSV beyond ASCII correctly only after a byte-order mark.
        marked = Path(path).suffix.lower() == ".csv" and not content.isascii()
        content = content.encode("utf-8-sig" if marked else "utf-8", "replace")
    with replacing(path) as draft:
        draft.write_bytes(content)
