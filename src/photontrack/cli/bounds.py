"""The command for bounds, and for planning with them."""

from typing import Annotated, Any

import typer

import photontrack as pt
from photontrack.cli import options
from photontrack.cli.console import print_json, progress_bar
from photontrack.errors import PhotonTrackError


def _planning(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="Planning")


@options.taking(options.model_options())
def crlb(
    free: options.Free = "D",
    duration: options.Duration = None,
    count: options.Count = None,
    target: Annotated[
        str | None,
        _planning("--target", "Find what the first free parameter needs for, say, 10%.", "SHARE"),
    ] = None,
    over: Annotated[
        list[str] | None,
        _planning("--map", "Give twice to map the bound, as in rate=1e3,1e4.", "NAME=VALUES"),
    ] = None,
    binning: Annotated[
        bool, _planning("--binning", "What binning into frames and localising would lose on D.")
    ] = False,
    method: options.Method = "auto",
    seed: options.Seed = 0,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """The Cramér–Rao bound: how well any unbiased estimator could do."""
    model = options.model_from(given)
    if bool(target) + bool(over) + binning > 1 or (target and (duration or count)):
        raise PhotonTrackError(
            "Give one of --target, --map and --binning; --target finds the duration and count."
        )
    result: Any
    recording = {}
    if duration or count is not None or not (target or over):
        recording = options.acquisition(duration, count)
    with progress_bar() as progress:
        settings: dict[str, Any] = {
            "method": method,
            "seed": seed,
            "progress": progress,
            **recording,
        }
        if target:
            share = options.numbers("target", target.removesuffix("%"), count=1)[0]
            share /= 100 if target.endswith("%") else 1
            result = pt.plan(model, free, precision=share, **settings)
            shown = "parameter precision count duration"
        elif over:
            result = pt.bound_map(model, free, over=dict(map(_axis, over)), **settings)
            shown = "parameter unit best table"
        elif binning:
            result = pt.binning_loss(model, **settings)
            shown = "photon_sd best_frame_time loss table"
        else:
            result = pt.fisher(model, free, **settings)
            shown = "free sd sd_error units matrix matrix_error runs"
    if as_json:
        print_json(result.to_dict() | {name: getattr(result, name) for name in shown.split()})
    else:
        print(result)


def _axis(text: str) -> tuple[str, list[float]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise PhotonTrackError(f"--map takes NAME=VALUES, as in rate=1e3,1e4, not {text!r}.")
    return name.strip(), options.numbers("map", values)
