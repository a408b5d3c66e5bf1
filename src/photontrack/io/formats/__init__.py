"""The file formats. Each is one module here, and one line in `FORMATS`.

A module has ``claims(path, magic) -> bool``, which goes by the content (`magic` is the file's
first bytes), and ``open_table(path) -> Table``. Modules load only when they are asked.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType

#: Module: what users call it, how such files begin, and their suffixes. The first claim wins.
FORMATS: dict[str, tuple[str, tuple[bytes, ...], str]] = {
    "text": ("text table", (b"",), ".csv .tsv .txt .dat .xls .gz"),
}

SUFFIXES = tuple(dict.fromkeys(" ".join(entry[2] for entry in FORMATS.values()).split()))


def identify(path: Path) -> tuple[str, ModuleType]:
    """The name and the module of a file's format."""
    with path.open("rb") as stream:
        magic = stream.read(4096)
    for key, (name, signatures, _) in FORMATS.items():
        if magic.startswith(signatures):
            module = import_module(f"{__name__}.{key}")
            if module.claims(path, magic):
                break
    return name, module
