"""The commands that simulate: once, or many times over."""

from pathlib import Path
from typing import Annotated, Any

import typer

import photontrack as pt
from photontrack._work import thread_count
from photontrack.cli import options
from photontrack.cli.console import pool, print_json, progress_bar
from photontrack.errors import PhotonTrackError


@options.taking(options.model_options())
def simulate(
    out: Annotated[Path, typer.Option(help="A .csv file, or a .ptrk that also holds the truth.")],
    duration: options.Duration = None,
    count: options.Count = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Simulate one molecule's photons."""
    from photontrack.io import SIMULATED

    if out.suffix.lower() not in (".csv", ".ptrk"):
        raise PhotonTrackError(f"--out must end in .csv or .ptrk, not {out.name!r}.")
    model = options.model_from(given)
    run = pt.simulate(model, **options.acquisition(duration, count), seed=seed)
    events = run.events.replace(notes=[SIMULATED])
    if out.suffix.lower() == ".ptrk":
        pt.save(out, events, model=model, truth=run.path)
    else:
        pt.write_events(out, events)
    if as_json:
        print_json({"file": str(out), "n_events": len(events), "duration": events.stops[0]})
    else:
        print(f"Wrote {len(events):,} simulated photons over {events.stops[0]:.4g} s to {out}")


@options.taking(options.model_options())
def study(
    name: Annotated[
        str | None, typer.Argument(metavar="[paper]", help="Remake the paper's figures.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the tables and pictures.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="The paper's, with few repeats.")] = False,
    free: options.Free = "D",
    duration: options.Duration = None,
    count: options.Count = None,
    repeats: Annotated[int, typer.Option(min=2, help="How many recordings to simulate.")] = 200,
    method: options.Method = "auto",
    seed: options.Seed = 0,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    **given: Any,
) -> None:
    """Simulate and fit many times: bias, spread, root CRLB and coverage."""
    from photontrack.io import write_table

    if name not in (None, "paper"):
        raise PhotonTrackError(f"There is no study {name!r}. Write 'paper', or describe a model.")
    if name == "paper":
        if out is None or duration or count or any(given.values()):
            raise PhotonTrackError("The paper's study has its own models, and needs --out DIR.")
        # Short Gaussian fits spend their time in the interpreter, where threads do not help.
        workers = workers or (None if scheduler or quick else thread_count())
        return _paper(_folder(out), quick, seed, as_json, workers, scheduler)
    model, recording = (
        options.model_from(given),
        options.acquisition(duration, count),
    )
    folder = _folder(out) if out else None
    with pool(workers, scheduler) as executor, progress_bar() as progress:
        settings: dict[str, Any] = {
            "method": method,
            "seed": seed,
            "executor": executor,
            "progress": progress,
        }
        result = pt.study(model, free, repeats=repeats, **recording, **settings)
    if folder:
        write_table(folder / "summary.csv", result.table)
        write_table(folder / "estimates.csv", result.estimates)
    if as_json:
        print_json(result.to_dict() | {"table": result.table})
    else:
        print(result)


def _folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PhotonTrackError(f"Cannot make the folder {path}: {error.strerror}.") from None
    return path


def _paper(
    folder: Path, quick: bool, seed: int, as_json: bool, workers: int | None, scheduler: str | None
) -> None:
    from photontrack.analysis.planning.paper import paper_tables
    from photontrack.io import atomic, write_table
    from photontrack.plots.paper import draw

    names = []
    with pool(workers, scheduler) as executor, progress_bar() as progress:
        for name, table in paper_tables(quick, seed, executor, progress):
            write_table(folder / f"{name}.csv", table)
            with atomic(folder / f"{name}.png") as temporary:
                draw(name, table).savefig(temporary, dpi=130)
            names.append(name)
    if as_json:
        print_json({"folder": str(folder), "figures": names})
    else:
        print(f"Wrote {len(names)} figures of simulated data to {folder}, each as PNG and CSV.")
