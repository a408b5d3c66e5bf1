"""Reading and writing that fail cleanly."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

from photontrack.errors import Cancelled, PhotonTrackError

FilePath = str | os.PathLike[str]


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` if all goes well.

    After an error or an interruption the old file is whole. The temporary path has the same
    suffix, for writers that go by it.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise PhotonTrackError(f"{path} is read-only or not a file. Choose another name.")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise PhotonTrackError(
            f"Could not write {path}: {error.strerror or error}. Check that its folder exists "
            "and has room, and that no other program has it open."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def optional(module: str, extra: str) -> ModuleType:
    """A library that only one format needs, or an error with the line that installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise PhotonTrackError(
            f"This format needs {module.partition('.')[0]}. Install it with: pip install "
            f'"napari-photontrack[{extra}]"'
        ) from None


@contextmanager
def reading(path: FilePath) -> Iterator[Path]:
    """The path of a file that exists. Whatever goes wrong inside names the file."""
    if not isinstance(path, str | os.PathLike):
        raise PhotonTrackError(f"Give the path of one file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            problem = "This is not a file" if file.exists() else "There is no such file"
            raise PhotonTrackError(f"{problem}. Check the path.")
        if not file.stat().st_size:
            raise PhotonTrackError("The file is empty. Export it again.")
        yield file
    except Cancelled:
        raise
    except PhotonTrackError as error:
        error.args = (f"{path}: {error}",)
        raise
    except MemoryError:
        raise PhotonTrackError(f"{path}: It does not fit in memory. Split the file.") from None
    except PermissionError:
        raise PhotonTrackError(f"{path}: You may not read it. Check its permissions.") from None
    except Exception as error:  # Parsers meet a damaged file with errors of every type.
        raise PhotonTrackError(
            f"{path}: It is damaged or incomplete ({type(error).__name__}: {error}). "
            "Copy or export it again."
        ) from error
