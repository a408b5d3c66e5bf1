"""The command that fits one file, or many."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import photontrack as pt
from photontrack._types import Progress
from photontrack.cli import options
from photontrack.cli.console import pool, print_json, progress_bar
from photontrack.errors import PhotonTrackError
from photontrack.model import Model
from photontrack.model.parameters import declared

if TYPE_CHECKING:
    from photontrack.data import Events
    from photontrack.inference.fitting.result import Fit
    from photontrack.inference.fitting.tracks import TrackFits
    from photontrack.workflow.analysis import Analysis


def _in(panel: str, flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel=panel)


_WHICH, _MORE, _OUT = "Which events", "More on one fit", "Output"


@options.taking(options.read_options(), options.model_options())
def fit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE…", help="Files or folders.")],
    free: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="As in D,F,V. By default D, and sigma if not given."),
    ] = None,
    method: options.Method = "auto",
    seed: options.Seed = 0,
    stride: Annotated[int, _in(_WHICH, "--stride", "Use every n-th event.")] = 1,
    window: Annotated[str | None, _in(_WHICH, "--window", "Use these times only.", "T0,T1")] = None,
    link: Annotated[
        str | None, _in(_WHICH, "--link", "Link localisations within this range.", "LENGTH")
    ] = None,
    find: Annotated[bool, _in(_WHICH, "--find", "Find the molecules, and fit each.")] = False,
    per_track: Annotated[bool, _in(_WHICH, "--per-track", "Fit each track on its own.")] = False,
    intervals: Annotated[bool, _in(_MORE, "--intervals", "95% profile intervals.")] = False,
    compare: Annotated[
        bool, _in(_MORE, "--compare", "Rank static, free, directed and confined motion.")
    ] = False,
    confinement: Annotated[
        bool, _in(_MORE, "--confinement", "A trap's centre, radius and relaxation time.")
    ] = False,
    bootstrap: Annotated[
        int | None, _in(_MORE, "--bootstrap", "Bias and intervals from this many simulations.")
    ] = None,
    out: Annotated[
        Path | None, _in(_OUT, "--out", "A .csv of the estimates, or for one file a .ptrk.")
    ] = None,
    tracks: Annotated[Path | None, _in(_OUT, "--tracks", "A .csv of the trajectories.")] = None,
    report: Annotated[Path | None, _in(_OUT, "--report", "An .html with diagnostics.")] = None,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    **given: Any,
) -> None:
    """Estimate the motion by maximum likelihood. Many files give one table."""
    from photontrack.workflow.analysis import Analysis

    model = options.model_from(given, needs_rate=False)
    if free is None:
        free = "D,sigma" if "sigma" in model.parameters and given["sigma"] is None else "D"
    if find and stride != 1:
        raise PhotonTrackError("--find needs every photon. Leave out --stride.")
    times = options.numbers("window", window, "s", 2) if window else None
    analysis = Analysis(
        model,
        tuple(free.split(",")),
        options.reading_from(given),
        window=(times[0], times[1]) if times else None,
        link=options.numbers("link", link, "µm", 1)[0] if link else None,
        find=find,
        per_track=per_track,
        method=method,
        stride=stride,
        seed=seed,
    )
    many = len(files) > 1 or files[0].is_dir()
    more = {"intervals": intervals, "compare": compare, "confinement": confinement}
    asked = {name: v for name, v in {**more, "bootstrap": bootstrap}.items() if v}
    if (asked or report) and (many or find or per_track):
        raise PhotonTrackError(f"--{next(iter(asked), 'report')} needs one pooled fit of one file.")
    if tracks and many:
        raise PhotonTrackError("--tracks needs a single file.")
    _check_outputs(files, [out, tracks, report], [".csv"] if many else [".csv", ".ptrk"])
    if many:
        return _fit_many(analysis, files, out, as_json, workers, scheduler)

    with progress_bar() as progress:
        events, result = analysis.run(files[0], progress)
        extras = _extras(events, result, asked, progress) if isinstance(result, pt.Fit) else {}
        notes = [*result.events.notes, *_assumed(result, given)]
    _show(result, extras, notes, as_json)
    with progress_bar() as progress:
        _write(events, result, files[0], out, tracks, report, progress)


def _check_outputs(files: list[Path], outputs: list[Path | None], endings: list[str]) -> None:
    """Before the work, not after it."""
    if outputs[0] and outputs[0].suffix.lower() not in endings:
        raise PhotonTrackError(
            f"--out must end in {' or '.join(endings)}, not {outputs[0].name!r}."
        )
    taken = {file.resolve() for file in files}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise PhotonTrackError(
                f"{path} is named twice, and would be lost. Choose another name."
            )
        if not path.parent.is_dir():
            raise PhotonTrackError(f"Cannot write {path}: its folder does not exist.")
        taken.add(path.resolve())


def _assumed(result: "Fit | TrackFits", given: options.Given) -> list[str]:
    """A fit rests on the image's settings, so name those that the user left at their defaults."""
    model: Model = result.model
    kind: type = type(model.psf)
    fitted = {model.locate(name)[0] for name in result.free}
    if result.events.sigma is not None:
        fitted.add("sigma")
    return [
        f"{name} was taken as {f'{default:g} {parameter.unit}'.strip()}: see {options.flag(name)}."
        for name, (parameter, default) in declared(kind).items()
        if given[name] is None and name not in fitted
    ]


def _extras(
    events: "Events", result: "Fit", asked: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    def compare() -> Any:
        settings = {"stride": result.stride, "seed": result.seed, "progress": progress}
        return pt.compare_motions(events, result.model, result.free, **settings)

    makers = {
        "intervals": lambda: {name: result.interval(name) for name in result.free},
        "compare": compare,
        "confinement": lambda: pt.confinement(result, progress=progress),
        "bootstrap": lambda: pt.bootstrap(
            result, runs=asked["bootstrap"], seed=result.seed, progress=progress
        ),
    }
    return {name: makers[name]() for name in asked}


def _show(
    result: "Fit | TrackFits", extras: dict[str, Any], notes: list[str], as_json: bool
) -> None:
    intervals = extras.pop("intervals", {})
    if not as_json:
        print(result)
        for name, (low, high) in intervals.items():
            print(f"95% interval of {name}: {low:.4g} to {high:.4g} {result.units[name]}")
        for note in notes:
            print(f"Note: {note}")
        for extra in extras.values():
            print(f"\n{extra}")
        return
    if (table := getattr(result, "table", None)) is None:
        names = ("estimates", "errors", "monte_carlo_errors", "log_likelihood", "converged")
        content = {name: getattr(result, name) for name in names}
    else:
        content = {
            "estimates": {name: table[name].tolist() for name in result.free},
            "errors": {name: table[f"{name}_error"].tolist() for name in result.free},
            "tracks": table,
        }
    content |= {name: getattr(result, name) for name in ("units", "method", "warnings")}
    content |= {"notes": notes, "n_events": len(result.events), "n_tracks": result.events.n_tracks}
    content |= {name: {"table": x.table, "warnings": x.warnings} for name, x in extras.items()}
    print_json(content | ({"intervals": intervals} if intervals else {}))


def _write(
    events: "Events",
    result: "Fit | TrackFits",
    source: Path,
    out: Path | None,
    tracks: Path | None,
    report: Path | None,
    progress: Progress,
) -> None:
    from photontrack.io import SIMULATED

    if out and out.suffix.lower() == ".ptrk":
        result.smooth(progress=progress)
        for note in pt.save(out, events, model=result.model, fits=[result]):
            print(f"Note: {note}", file=sys.stderr)
    elif out:
        pt.write_estimates(out, result)
    if tracks:
        path = result.smooth(progress=progress)
        pt.write_tracks(tracks, path, simulated=SIMULATED in events.notes)
    if report and isinstance(result, pt.Fit):
        diagnostics = pt.diagnose(result, events=events, progress=progress)
        pt.write_report(report, result, diagnostics=diagnostics, source=source.name)


def _fit_many(
    analysis: "Analysis",
    files: list[Path],
    out: Path | None,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    from photontrack.workflow.batch import run_batch, with_units

    with pool(workers, scheduler) as executor, progress_bar() as progress:
        table = run_batch(analysis, files, out=out, executor=executor, progress=progress)
    failed = table[table["status"] == "failed"]
    if as_json:
        print_json({"files": table})
    elif out:
        print(f"Wrote {len(table):,} rows to {out}: {table['status'].value_counts().to_dict()}")
    else:
        shown = table.drop(columns="message").rename(columns=with_units(analysis.model))
        cells = shown.astype(object).map(lambda x: f"{x:.5g}" if isinstance(x, float) else x)
        print(cells.where(shown.notna(), "").to_string(index=False))
        said = table[(table["status"] != "failed") & (table["message"] != "")]
        for row in said.drop_duplicates("file").itertuples():
            print(f"{row.file}: {row.message}")
    for row in failed.itertuples():
        print(f"Error: {row.file}: {row.message}", file=sys.stderr)
    if len(failed):
        raise typer.Exit(1)
