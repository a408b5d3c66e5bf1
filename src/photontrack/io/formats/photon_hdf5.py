"""Photon-HDF5: time stamps and detector numbers, placed by the array's map of positions."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.io import limits
from photontrack.io.calibration import Options
from photontrack.io.detectors import placed
from photontrack.io.formats.hdf5 import member, members, whole
from photontrack.io.table import Table, check_size, table_in_memory


def claims(path: Path, magic: bytes) -> bool:
    """A file with time stamps where the format puts them, and no positions beside them."""
    with h5py.File(path, "r") as file:
        return any(
            member(file, f"{group}/timestamps_specs") is not None
            and member(file, f"{group}/x") is None
            for group in ("photon_data", "photon_data0")
        )


def open_table(path: Path, options: Options) -> Table:
    """A file of several spots has a group for each, and all are read as one list."""
    with h5py.File(path, "r") as file:
        groups = {
            int(match[1] or 0): group
            for name, group in members(file)
            if (match := re.fullmatch(r"photon_data(\d*)", name))
        }
        check_size(count := sum(len(member(group, "timestamps")) for group in groups.values()))
        limits.check_expansion(8 * count, path.stat().st_size)
        spots = [_spot(group, number) for number, group in groups.items()]
        ticks = {float(_values(g, "timestamps_specs/timestamps_unit")) for g in groups.values()}
        positions, ids = (_values(file, f"setup/detectors/{key}") for key in ("position", "id"))
    stated = None
    if positions is not None:
        stated = np.arange(len(positions)) if ids is None else ids, positions
    if len(ticks) > 1 or (stated and len(np.unique(stated[0])) != len(positions)):
        raise PhotonTrackError(
            "Its spots have different clocks, or share detector numbers. Save them with one clock "
            "and a number for each detector, as version 0.5 of the format asks."
        )
    names = [name for name in spots[0] if all(name in spot for spot in spots)]
    columns = {name: np.concatenate([spot[name] for spot in spots]) for name in names}
    order = np.argsort(columns["t"], kind="stable") if len(spots) > 1 else slice(None)
    columns = {name: column[order] for name, column in columns.items()}
    columns |= placed(columns["detector"], options, stated)
    units = {"t": f"{ticks.pop()!r} s"}
    units |= {"x": "px", "y": "px"} if options.detector_positions is None else {}
    return table_in_memory(columns, units=units, labels=["channel"], numbered_detectors=True)


def _values(group: Any, key: str) -> Any:
    dataset = member(group, key)
    return None if dataset is None else whole(dataset)


def _spot(group: Any, number: int) -> dict[str, Array]:
    t, detector = _values(group, "timestamps"), _values(group, "detectors")
    columns = {"t": t, "detector": np.full(len(t), number) if detector is None else detector}
    if (delays := _values(group, "nanotimes")) is not None:
        columns["nanotime"] = delays
    specs = member(group, "measurement_specs/detectors_specs")
    for name, ids in members(specs) if specs is not None else ():
        if match := re.fullmatch(r"spectral_ch(\d+)", name):
            channel = columns.setdefault("channel", np.zeros(len(t), np.int16))
            channel[np.isin(columns["detector"], whole(ids))] = int(match[1])
    return columns
