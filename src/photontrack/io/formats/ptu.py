"""PicoQuant's time-tagged records, through ptufile: a scanned image, or an array of detectors."""

from pathlib import Path
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.errors import Caution, PhotonTrackError
from photontrack.io import limits
from photontrack.io.calibration import Options
from photontrack.io.detectors import placed
from photontrack.io.files import optional
from photontrack.io.table import Table, check_size, table_in_memory

_SCANNED = Caution(
    "scanned-image",
    "This is a scanned image, not a wide-field recording: a photon's position is where the beam "
    "was, and a molecule is seen only while the beam passes it. The model of photons does not "
    "hold. Localise the spots in each frame, and fit their tracks.",
)


def claims(path: Path, magic: bytes) -> bool:
    """The signature says it all."""
    return True


def open_table(path: Path, options: Options) -> Table:
    """Decode all records. In an image, a photon's pixel follows from the markers before it."""
    with optional("ptufile", "photons").PtuFile(path) as file:
        check_size(file.number_records, "records")
        limits.check_expansion(4 * file.number_records, path.stat().st_size)
        records = file.decode_records()
        photons = np.flatnonzero(records["channel"] >= 0)
        columns = {"t": records["time"][photons]}
        table: dict[str, Any] = {"units": {"t": f"{file.global_resolution!r} s"}}
        if file.is_image:
            columns |= _scanned(file, records, photons) | {"channel": records["channel"][photons]}
            table["units"] |= {"x": "px", "y": "px"}
            size = file.tags.get("ImgHdr_PixResol", 0)
            table |= {"notes": [_SCANNED], "facts": {"pixel_size": size} if size > 0 else {}}
        else:
            columns["detector"] = records["channel"][photons]
            columns |= placed(columns["detector"], options, None)
        if file.is_t3:
            columns["nanotime"] = records["dtime"][photons]
        return table_in_memory(
            columns, labels=["channel"], numbered_detectors=not file.is_image, **table
        )


def _scanned(file: Any, records: Array, photons: Array) -> dict[str, Array]:
    """The pixel and the scan of each photon. Between lines it has no pixel."""
    masks = file.line_start_mask, file.line_stop_mask, file.frame_change_mask
    starts, stops, frames = (np.flatnonzero(records["marker"] & mask) for mask in masks)
    starts = starts[starts < stops.max(initial=0)]
    if file.is_sinusoidal or not len(starts):
        raise PhotonTrackError(
            "Its scan is sinusoidal, or has no line markers. Export the images as TIFF."
        )
    stops = stops[np.searchsorted(stops, starts, "right")]
    if len(frames):
        scan = np.unique(np.searchsorted(frames, starts, "right"), return_inverse=True)[1]
    else:
        scan = np.arange(len(starts)) // file.lines_in_frame
    row = np.arange(len(starts)) - np.searchsorted(scan, scan)
    line = (np.searchsorted(starts, photons) - 1).clip(min=0)
    time, width = records["time"].astype(np.int64), file.pixels_in_line
    duration = np.maximum(time[stops] - time[starts], 1)
    x = (time[photons] - time[starts][line]) * width // duration[line]
    inside = (photons > starts[line]) & (photons < stops[line]) & (x < width)
    if file.is_bidirectional:
        x = np.where(row[line] % 2, width - 1 - x, x)
    return {"x": np.where(inside, x, np.nan), "y": row[line], "scan": scan[line]}
