"""A text file's lines, in any encoding and perhaps gzipped."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from photontrack._types import Progress
from photontrack.data import events
from photontrack.errors import PhotonTrackError
from photontrack.io import limits
from photontrack.io.table import check_size

_SAMPLE_BYTES = 1 << 18
_BLOCK = 1 << 21
_ROUGH, _MOST_TITLES = 0.4, 1000
_NOT_TEXT = {
    b"PK\x03\x04": "If it is a zipped table, unpack it.",
    b"\xd0\xcf\x11\xe0": "If it is an old Excel workbook, save it as .xlsx.",
    b"<?xml": "If it is gzipped XML, unpack it.",
    b'[{"': "Export the table as CSV, not JSON.",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unpacked(raw: io.BufferedReader) -> io.BufferedReader | gzip.GzipFile:
    """A file's content, whether or not it is gzipped."""
    return gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw


def start(path: Path, size: int) -> bytes:
    """The first bytes of a file's content."""
    with path.open("rb") as raw:
        return unpacked(raw).read(size)


def first_lines(path: Path) -> tuple[str, list[str], float]:
    """The encoding, the first lines, and a low estimate of how many there are."""
    sample = start(path, _SAMPLE_BYTES)
    for signature, remedy in _NOT_TEXT.items():
        if sample.startswith(signature):
            raise PhotonTrackError(f"This is not a format that can be read. {remedy}")
    encoding = _encoding(sample)
    text = sample.decode(encoding, "replace")
    if _is_binary(text):
        raise _foreign()
    found = list(io.StringIO(text.replace("\0", ""), newline=None))
    if len(sample) < _SAMPLE_BYTES:
        return encoding, found, len(found)
    if len(found) < 2:
        raise _foreign()
    return encoding, found[:-1], _fewest_lines(path, sample)


def _is_binary(text: str) -> bool:
    controls = len(re.findall("[\1-\10\16-\31]", text[:2000]))
    return controls > 2 or "\0" in text[:16] or len(re.findall("[\1-\10]", text)) > 100


def _foreign() -> PhotonTrackError:
    return PhotonTrackError("This is not a format that can be read. Export the table as CSV.")


def _fewest_lines(path: Path, sample: bytes) -> float:
    """An estimate that errs low. Near the limit, where that is not enough, lines are counted."""
    size = path.stat().st_size
    with path.open("rb") as raw:
        if unpacked(raw) is raw:
            # The last lines count too, as times and indices grow longer.
            raw.seek(max(0, size - _SAMPLE_BYTES))
            counts = filter(None, map(_count_lines, (sample, raw.read())))
            estimate = size / _SAMPLE_BYTES * min(counts, default=0)
        else:
            count = total = 0
            for piece in _pieces(raw):
                count, total = count + _count_lines(piece), total + len(piece)
                if raw.tell() > _SAMPLE_BYTES or total > limits.most_unpacked(raw.tell()):
                    break
            estimate = count * size / raw.tell()
            if total > limits.most_unpacked(raw.tell()):
                check_size(estimate)
                limits.check_expansion(total, raw.tell())
        if abs(estimate / events.MAX_EVENTS - 1) > _ROUGH:
            return estimate * (1 - _ROUGH / 2)
        raw.seek(0)
        return sum(map(_count_lines, _pieces(raw))) - _MOST_TITLES


def _pieces(raw: io.BufferedReader) -> Iterator[bytes]:
    return iter(partial(unpacked(raw).read, _SAMPLE_BYTES), b"")


def _count_lines(text: bytes) -> int:
    return text.count(b"\n") or text.count(b"\r")


def blocks(path: Path, encoding: str, skipped: int, progress: Progress) -> Iterator[str]:
    """The lines after the `skipped` ones, in blocks. A short last block joins the one before."""
    with path.open("rb") as raw, io.TextIOWrapper(unpacked(raw), encoding, "replace") as stream:
        for _ in range(skipped):
            stream.readline()
        block, total = _next_block(stream), 0
        while block:
            progress(raw.tell() / path.stat().st_size, f"Reading {path.name}")
            limits.check_expansion(total := total + len(block), raw.tell())
            if len(following := _next_block(stream)) < _BLOCK // 8:
                block, following = block + following, _next_block(stream)
            yield block.replace("\0", "")
            block = following


def _next_block(stream: io.TextIOWrapper) -> str:
    """Whole lines, and if a quoted cell runs on, the rest of it."""
    found = [stream.read(_BLOCK) + _line(stream)]
    unclosed = open_quote(found[0])
    while unclosed and found[-1] and len(found) < 1000 and sum(map(len, found[1:])) < _SAMPLE_BYTES:
        found.append(_line(stream))
        unclosed ^= open_quote(found[-1])
    return "".join(found).rstrip("\x1a")


def _line(stream: io.TextIOWrapper) -> str:
    line = stream.readline(limits.MOST_ROW_BYTES + 1)
    # A program that crashed leaves NULs to the end of its buffer.
    limits.check_count(len(line.strip("\0")), limits.MOST_ROW_BYTES, "characters in a line")
    return line


def open_quote(text: str) -> bool:
    """Whether a quotation mark is not closed."""
    return '"' in text and text.count('"') % 2 == 1


def _encoding(sample: bytes) -> str:
    """Only units and names depend on it, and a wrong guess makes them unknown, not wrong."""
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    if sample.count(0) > len(sample) / 3:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return _legacy_encoding(sample)
    return "utf-8-sig"


def _legacy_encoding(sample: bytes) -> str:
    # Among digits, detection has little to go by. A micro sign before m or s is better evidence.
    for encoding in ("cp1252", "cp850", "cp932", "gbk"):
        if re.search(r"(?<![^\W_])[µμ][ms]", sample.decode(encoding, "replace"), re.IGNORECASE):
            return encoding
    if _is_binary(sample.decode("latin1")):
        raise _foreign()
    # Nor can it place a few lone signs and accents, as in ImageJ's "Track n°".
    foreign = re.findall(r"[^\0-\x7f]+", sample.decode("cp1252", "replace"))
    if all(re.fullmatch("[°²³±äöüÄÖÜßáéíóúñçÉÅ]{1,2}", run) for run in set(foreign)):
        return "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(sample[:20_000]).best()
    return match.encoding if match else "cp1252"
