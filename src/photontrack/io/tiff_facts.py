"""What a TIFF file states of itself: its pages, and ImageJ's or OME's calibration."""

import math
import re
import struct
from contextlib import suppress
from typing import Any

import numpy as np
import tifffile

from photontrack.errors import Caution
from photontrack.io import limits
from photontrack.io.units import Kind, parse_unit

# A frame may begin this share of the frame time late, and still count as on time.
_JITTER = 0.1
_MOST_PLANES = 10_000_000


def check_structure(file: Any) -> None:
    """Refuse what tifffile would follow without end: pages in a ring, or planes without number."""
    kind, handle, seen = file.tiff, file.filehandle, set()
    offset = file.pages.first.offset
    with suppress(struct.error):  # A file that is cut short keeps the pages that it has.
        while 0 < offset < handle.size:
            if offset in seen:
                raise ValueError("its pages lead back to one another")
            seen.add(offset)
            handle.seek(offset)
            tags = struct.unpack(kind.tagnoformat, handle.read(kind.tagnosize))[0]
            handle.seek(min(offset + kind.tagnosize + tags * kind.tagsize, handle.size))
            offset = struct.unpack(kind.offsetformat, handle.read(kind.offsetsize))[0]
    stated = (file.ome_metadata or "").split("Pixels ")[1:]
    sizes = (re.findall(r"Size[TZC]=.(\d+)", pixels.partition(">")[0]) for pixels in stated)
    limits.check_count(sum(math.prod(map(int, each)) for each in sizes), _MOST_PLANES, "planes")


def stated_facts(file: Any, series: int, notes: list[str]) -> dict[str, float]:
    """Those of `pixel_size`, `aspect`, `z_step`, `frame_time` and `exposure` that are stated."""
    found = _imagej(file)
    if file.is_ome:
        found |= {name: value for name, value in _ome(file, series, notes).items() if value}
    if math.isclose(found.get("aspect") or 1, 1, rel_tol=1e-4):
        found["aspect"] = None
    return {name: value for name, value in found.items() if value and 0 < value < math.inf}


def _measure(value: Any, unit: Any, kind: Kind) -> float | None:
    parsed = parse_unit(str(unit).replace("\\u00B5", "µ"), kind)
    known = isinstance(value, int | float) and parsed and parsed.size
    return value * parsed.size if known and parsed else None


def _imagej(file: Any) -> dict[str, float | None]:
    stated = file.imagej_metadata or {}
    across, down = (1 / value if value else None for value in file.pages.first.resolution)
    unit = stated.get("unit", "")
    width, height = (
        _measure(across, unit, "length"),
        _measure(down, stated.get("yunit", unit), "length"),
    )
    return {
        "frame_time": _measure(stated.get("finterval"), stated.get("tunit", "s"), "time"),
        "pixel_size": width,
        "aspect": height / width if width and height else across and down and down / across,
        "z_step": _measure(stated.get("spacing"), stated.get("zunit", unit), "length"),
    }


def _ome(file: Any, series: int, notes: list[str]) -> dict[str, float | None]:
    images = _several(tifffile.xml2dict(file.ome_metadata)["OME"].get("Image"))
    pixels = images[series].get("Pixels", {}) if series < len(images) else {}

    def stated(element: dict[str, Any], name: str, kind: Kind) -> float | None:
        unit = element.get(f"{name}Unit", "µm" if kind == "length" else "s")
        return _measure(element.get(name), unit, kind)

    width, height, depth = (stated(pixels, f"PhysicalSize{axis}", "length") for axis in "XYZ")
    planes = [p for p in _several(pixels.get("Plane")) if not (p.get("TheC") or p.get("TheZ"))]
    planes.sort(key=lambda plane: plane.get("TheT", 0))
    gaps = np.diff(np.array([stated(plane, "DeltaT", "time") for plane in planes], float))
    usual = float(np.median(gaps)) if len(gaps) and (gaps > 0).all() else None
    if usual and np.ptp(gaps) > 2 * _JITTER * usual:
        text = (
            f"Its frames are {gaps.min():.3g} to {gaps.max():.3g} s apart, but are taken to be "
            "evenly spaced. Use a stretch of the movie without a pause."
        )
        notes.append(Caution("uneven-frames", text))
    exposures = {stated(plane, "ExposureTime", "time") for plane in planes}
    return {
        "pixel_size": width,
        "aspect": width and height and height / width,
        "z_step": depth,
        "frame_time": stated(pixels, "TimeIncrement", "time") or usual,
        "exposure": exposures.pop() if len(exposures) == 1 else None,
    }


def _several(found: Any) -> list[dict[str, Any]]:
    """`xml2dict` gives a list only for an element that is repeated."""
    return found if isinstance(found, list) else [found] if found else []
