"""The layers that show an answer."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, ensure_colormap

from photontrack._types import Array
from photontrack.data import Path
from photontrack.plugin.layers import building
from photontrack.plugin.layers.building import ESTIMATE_COLORMAP, LayerData
from photontrack.plugin.layers.records import Outcome, Tag
from photontrack.workflow.answer import Answer


def outcome_layers(outcome: Outcome) -> list[LayerData]:
    """The estimated path, last, and before it whatever else the answer has to show."""
    return [*_extras(outcome), _path_layer(outcome)]


def _extras(outcome: Outcome) -> Iterator[LayerData]:
    recording, answer, fit = outcome.recording, outcome.answer, outcome.fit

    name, tag = recording.name, partial(Tag, recording=recording, outcome=outcome)
    if recording.frames is not None and not answer.recipe.find:
        spots = answer.events.replace(positions=_as_seen(answer, answer.events))
        layer = building.points_layer(spots, tag("spots"), f"{name} spots")
        layer.options["size"] = recording.frames.pixel_size
        yield layer
    if answer.populations is not None:
        found = answer.populations.map()
        centre = np.add(found.corner, found.pixel_size / 2)
        placed = {"scale": (found.pixel_size,) * 2, "translate": tuple(centre[::-1])}
        limits = {"contrast_limits": (0.0, float(np.nanmax(found.D)))}
        yield building.flat_layer(
            "image", found.D, tag("map"), f"{name} map of D", **placed, **limits
        )
    if answer.hot_pixels is not None and len(answer.hot_pixels):
        places = building.swap(answer.hot_pixels[:, :2])
        yield building.flat_layer(
            "points", places, tag("hot pixels"), f"{name} hot pixels", size=0.1
        )
    if fit is not None and fit.model.detector.background:
        chance = {"signal_probability": fit.signal_probability}
        layer = building.points_layer(fit.events, tag("signal"), f"{name} signal", **chance)
        layer.options.update(
            face_color="signal_probability", face_colormap="viridis", face_contrast_limits=(0, 1)
        )
        yield layer


def _as_seen(answer: Answer, points: Any) -> Array:
    """With the drift put back, so that they lie on the movie."""
    positions = points.positions.copy()
    if answer.drift is not None:
        for column, shift in zip(positions.T, answer.drift.positions.T, strict=False):
            column += np.interp(points.t, answer.drift.t, shift)
    return positions


def _path_layer(outcome: Outcome) -> LayerData:
    answer = outcome.answer
    path: Path = answer.finest.path
    features = {f"sd_{axis}": sd for axis, sd in zip("xyz", path.sd.T, strict=False)}
    colouring, more = _colouring(answer)
    path = dataclasses.replace(path, positions=_as_seen(answer, path))
    tag, name = Tag("path", outcome.recording, outcome), f"{outcome.recording.name} path"
    layer = building.tracks_layer(path, tag, name, **features, **more)
    if colouring:
        ensure_colormap(ESTIMATE_COLORMAP)
        layer.options.update(color_by=colouring, colormap=ESTIMATE_COLORMAP)
    if colouring == "state":
        from photontrack.plots.states import STATE_COLOURS

        # A colormap of this kind takes the values as they are, from 0 to 1.
        colours = Colormap(list(STATE_COLOURS), interpolation="zero")
        shade = (layer.options["features"]["state"] - 0.5) / len(STATE_COLOURS)
        layer.options["features"]["state colour"] = shade
        layer.options.update(color_by="state colour", colormaps_dict={"state colour": colours})
    return layer


def _colouring(answer: Answer) -> tuple[str, dict[str, Array]]:
    """Each row's features, and the one to colour by, if any."""
    from photontrack.plots.histogram import colour_values, is_logarithmic, key_parameter

    events, fits = answer.finest.events, answer.fits
    counts, features, key = np.diff(events.offsets), {}, ""
    if fits is not None:
        order, name = np.argsort(fits.table["track"].to_numpy()), key_parameter(fits.free)
        columns = {each: fits.table[each].to_numpy() for each in fits.free}
        key = f"log10 {name}" if is_logarithmic(fits, name) else f"{name} shown"
        columns[key] = colour_values(fits, name)
        features = {each: np.repeat(values[order], counts) for each, values in columns.items()}
    if answer.populations is not None:
        table = answer.populations.tracks.reindex(events.track_ids).drop(columns="steps")
        table = table.rename(columns={"D": "mean D"})
        features |= {each: np.repeat(table[each].to_numpy(), counts) for each in table}
        key = "population"
    if answer.fit is not None and answer.has_states:
        chances = answer.fit.state_probabilities
        features |= {f"p_state_{i}": p for i, p in enumerate(chances.T, start=1)}
        return "state", features | {"state": chances.argmax(axis=1) + 1}
    return key if events.n_tracks > 1 else "", features
