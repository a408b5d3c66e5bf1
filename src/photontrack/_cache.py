"""numba's disk cache, keyed on all the source that goes into a kernel.

numba watches only the date of a kernel's own file. After an update it would serve code that was
compiled with an older helper from another file, and so give wrong numbers.
"""

import hashlib
import pickle
import re
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^ *from photontrack((?:\.\w+)*) import (\([^)]*\)|.*)", re.M)


class _SealedFiles(IndexDataCacheFile):
    """Each entry has a checksum of its code, its key and the source.

    Damaged machine code would crash the process. And two processes that compile at once can
    leave an index that points to the other's code.
    """

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        super().save(key, (self._seal(key, code), code))

    def load(self, key: Any) -> Any:
        seal, code = super().load(key) or (None, b"")
        return pickle.loads(code) if seal == self._seal(key, code) else None

    def _seal(self, key: Any, code: bytes) -> str:
        return hashlib.sha256(repr((key, self._source_stamp)).encode() + code).hexdigest()


class SourceCache(FunctionCache):
    """Compiles afresh if any source has changed, or if the cache is damaged."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = source_digest(Path(function.__code__.co_filename))
        self._cache_file = _SealedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # a full disk must not stop a fit
            self._forget()

    def _forget(self) -> None:
        try:
            self.flush()
        except OSError:
            self.disable()


@cache
def source_digest(file: Path) -> str:
    """Of a file, those it imports from, and so on through all that hold or pass on kernels."""
    sources, waiting = {}, [file]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path] = text = path.read_text(encoding="utf-8")
            if re.search(r"\b(_jit|numba) import|^import numba|^from numba", text, re.M) or (
                path.name == "__init__.py" and path.parent.name != "model"
            ):
                waiting += _imported(text)
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()


def _imported(text: str) -> list[Path]:
    files = []
    for module, names in _IMPORT.findall(text):
        place = _PACKAGE.joinpath(*module.split("."))
        inner = [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        files += [place.with_suffix(".py"), place / "__init__.py", *inner]
    return [file for file in files if file.is_file()]
