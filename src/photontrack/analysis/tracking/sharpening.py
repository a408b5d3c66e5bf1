"""From rough paths to the filters that the motion is fitted with.

In turns, each molecule's path is smoothed and its brightness and step size are adjusted, and then
the width of all spots, each to raise the likelihood of the pixels.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from photontrack._types import Progress
from photontrack._work import thread_map
from photontrack.analysis.tracking.scene import Scene, Source
from photontrack.filters.frames.paths import PixelFilter, Walk, cells_per_pixel, cutout_reach

_MOST_TURNS = 6
# The width is judged on at most this many frames of each of so many molecules.
_FRAMES, _MOLECULES = 100, 16


def sharpened(
    scene: Scene, sources: list[Source], exposed: float, progress: Progress
) -> list[tuple[Source, PixelFilter]]:
    """Each molecule and its filter. The scene is left without their light."""
    scene.flatten()
    for turn in range(_MOST_TURNS):

        def improve(pair: tuple[Source, PixelFilter], done: float = 1 - 0.5**turn) -> Source:
            progress(done, "Smoothing the paths")
            return _improved(*pair, exposed)

        pairs = [(source, _filter(scene, source)) for source in sources]
        better = thread_map(improve, pairs)
        wider = _widening(pairs, exposed)
        spot = sources[0].spot.resized(wider * sources[0].spot.width)
        wider = spot.width / sources[0].spot.width
        better = [replace(new, spot=spot, photons=wider * new.photons) for new in better]
        for old, new in zip(sources, better, strict=True):
            scene.explain(old, -1.0)
            scene.explain(new)
        scene.flatten()
        sources = better
        coarse = any(_fine(scene, source) > 2 * source.fine for source in sources)
        if turn and not coarse and abs(np.log(wider)) < 0.1:
            break
    return [(source, _filter(scene, source)) for source in sources]


def _fine(scene: Scene, source: Source) -> int:
    precision = source.spot.precision(source.photons, scene.floor_at(source.guide))
    return cells_per_pixel(precision, source.variance, len(source.guide))


def _filter(scene: Scene, source: Source) -> PixelFilter:
    # A finer grid is a smaller one, so the guide must be good enough for it.
    fine = min(_fine(scene, source), 4 * source.fine)
    scene.explain(source, -1.0)
    cutouts = scene.cutouts(source, cutout_reach(source.spot, fine))
    scene.explain(source)
    return PixelFilter(cutouts, source.guide, source.spot, source.photons, fine)


def _walk(variance: float, exposed: float) -> Walk:
    return Walk(np.zeros(2), np.full(2, variance), exposed)


def _climb(function: Callable[[float], float], step: float) -> float:
    """The factor at the top of a parabola in its logarithm, at most three steps from 1."""
    low, middle, high = (function(float(np.exp(k * step))) for k in (-1, 0, 1))
    return float(
        np.exp(step * np.clip((high - low) / max(4 * middle - 2 * low - 2 * high, 1e-9), -3, 3))
    )


def _improved(source: Source, engine: PixelFilter, exposed: float) -> Source:
    variance = source.variance * _climb(
        lambda factor: engine.log_densities(_walk(factor * source.variance, exposed)).sum(), 0.5
    )
    walk = _walk(variance, exposed)

    def brighter(factor: float) -> float:
        trial = engine if factor == 1 else replace(engine, photons=factor * source.photons)
        return trial.log_densities(walk).sum()

    photons = source.photons * _climb(brighter, 0.15)
    guide = engine.smooth(walk)[0]
    return replace(source, guide=guide, photons=photons, variance=variance, fine=engine.fine)


def _widening(pairs: list[tuple[Source, PixelFilter]], exposed: float) -> float:
    longest = sorted(pairs, key=lambda pair: -len(pair[0].guide))[:_MOLECULES]
    head = slice(_FRAMES * _MOLECULES // (2 * len(longest)))

    def wider(factor: float) -> float:
        total = 0.0
        for source, engine in longest:
            counts, weights, corners, floor = engine.cutouts
            cutouts = type(engine.cutouts)(counts[head], weights[head], corners[head], floor)
            # A wider spot fits best with as many more photons.
            spot, photons = engine.spot.resized(factor * engine.spot.width), factor * source.photons
            trial = PixelFilter(cutouts, engine.guide[head], spot, photons, engine.fine)
            total += trial.log_densities(_walk(source.variance, exposed)).sum()
        return total

    spot = pairs[0][0].spot
    least = max(spot.least_width * np.exp(0.12) / spot.width, 1.0)
    return least * _climb(lambda factor: wider(least * factor), 0.12)
