"""The form of *Estimate*: a `Recipe`, as rows. It shows those that bear on the data at hand."""

from typing import Any

from magicgui.widgets import CheckBox, LineEdit
from psygnal import Signal

from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter
from photontrack.plugin.controls import fields
from photontrack.plugin.controls.fields import Number, choice, heading, offer, row, stack, whole
from photontrack.plugin.controls.forms import ModelForm
from photontrack.plugin.widgets.estimate.guide import Sight
from photontrack.workflow.choices import usual_free
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.scripts import word

# The names of `filters.METHODS`, which cannot be imported without loading numba.
METHODS = ("auto", "kalman", "switching", "direct", "grid", "particle")

MODES = {
    "pooled": "one molecule, or all tracks together",
    "tracks": "each track too",
    "states": "states that switch",
    "populations": "populations of tracks",
    "find": "find molecules, and fit each",
}

_RANGE = Parameter("µm", "Farthest that a molecule moves in a frame", positive=True, fit=False)
_TIME = Parameter("s", "Use only the events in this time window", fit=False)
_DEPTH = Parameter(
    "µm", "Thickness of the slice in which molecules are seen", positive=True, fit=False
)
_FALSE = Parameter("a frame", "False spots to accept", positive=True, fit=False)
_CAMERA = {
    "gain": Parameter("counts", "Counts for each photon", positive=True, fit=False),
    "offset": Parameter("counts", "Counts in the dark", fit=False),
    "read_noise": Parameter("photons", "Read noise of a pixel", lower=0.0, fit=False),
}
_EMCCD = 2.0
_MEMORIES = {0: "independent", "auto": "with memory: as long as needed"}
_MEMORIES |= {n: f"with memory of {n} event{'s'[: n - 1]}" for n in range(1, 9)}


class RecipeForm:
    """`main` and `more` hold the rows. The region, which is a layer, is the widget's."""

    changed = Signal()

    def __init__(self) -> None:
        self.model, self.mode = ModelForm("estimate"), choice(MODES)
        self.method = choice({name: name for name in METHODS})
        self.link = CheckBox(text="Link within", tooltip="Join localisations into tracks.")
        self.search_range = Number("Range", _RANGE, None, empty="from the data")
        self.gaps = whole("Gaps", "Frames for which a molecule may be missing", 0)
        self.camera = {
            name: Number(name.replace("_", " "), parameter, None, empty="from the movie")
            for name, parameter in _CAMERA.items()
        }
        self.emccd, self.dark = CheckBox(text="EMCCD"), CheckBox(text="dark spots")
        self.false_alarms = Number("False spots", _FALSE, 0.1, slider=True)
        self.preview = CheckBox(text="show spots", tooltip="Mark the detections on this frame.")
        self.drift = choice({False: "leave", "auto": "remove if there is any", True: "remove"})
        self.memory = choice(_MEMORIES)
        self.states = choice(
            {"auto": "as many as the data show"} | {n: str(n) for n in range(1, 5)}
        )
        self.populations = choice({True: "a spectrum of D", 2: "two", 3: "three"})
        self.depth = Number("Focal slice", _DEPTH, None, empty="unlimited")
        self.start = Number("From", _TIME, None, empty="the start")
        self.stop = Number("To", _TIME, None, empty="the end")
        self.stride = whole("Stride", "Use every n-th event of each track", 1, least=1)
        self.min_length = whole("Shortest", "Events in a track", None, least=1, empty="any")
        self.max_length = whole("Longest", "Events in a track", None, least=1, empty="any")
        self.where, self.fiducials = LineEdit(), LineEdit()
        self.where.native.setPlaceholderText("such as mass=200..900")
        self.fiducials.native.setPlaceholderText("all tracks")
        self.hot_pixels = CheckBox(text="Leave out hot pixels")
        self.time_scales = CheckBox(text="D against the time scale")
        self.seed = whole("Seed", "For the particle filter and the checks", 0)
        # A recipe may hold what no row shows, such as a camera's maps.
        self._adopted, self._sight = Recipe(), Sight("photons")
        self._arrange()
        parts = (*vars(self).values(), *self.camera.values())
        for part in (part for part in parts if hasattr(part, "changed")):
            typed = isinstance(part, LineEdit)
            (part.native.editingFinished if typed else part.changed).connect(self._update)
        self.adopt(Recipe())

    def _arrange(self) -> None:
        self.exposure = self.model["exposure"]
        link = row(self.link, self.search_range.edit, unit="µm", tip=f"{_RANGE.description}.")
        self._rows = {
            "link": stack(link, self.gaps),
            "camera": stack(
                *self.camera.values(),
                self.false_alarms,
                stack(self.emccd, self.dark, self.preview, across=True),
            ),
            "drift": row(
                "Drift", self.drift, tip="The motion of the stage, which all tracks share."
            ),
            "memory": row("Errors", self.memory, tip="Whether localisation errors are correlated."),
            "states": row("States", self.states),
            "populations": row("Populations", self.populations),
            "depth": self.depth.native,
        }
        self.main = stack(row("Fit", self.mode), *self._rows.values(), self.model.main)
        tip = "Keep the rows by any column or feature: a value, or a range as low..high."
        self.filters = stack(
            self.start,
            self.stop,
            self.min_length,
            self.max_length,
            row("Where", self.where, unit="", tip=tip),
            self.stride,
        )
        self.more = stack(
            row("Fiducials", self.fiducials, unit="", tip="Ids of the tracks that show the drift."),
            row("", self.time_scales),
            self.model.more,
            row("", self.hot_pixels),
            heading("Computation"),
            row("Filter", self.method, tip="auto takes the quickest one that suits the model."),
            self.seed,
        )

    def suit(self, sight: Sight) -> None:
        """Show the rows for data of this kind."""
        self._sight = sight
        self._show_rows()

    def _update(self, *_: Any) -> None:
        self._show_rows()
        self.changed.emit()

    def _show_rows(self) -> None:
        """A row that is hidden by the kind of data stays while it is set, as it takes effect."""
        kind, mode = self._sight.kind, self.mode.value
        tracked = "photon" not in kind
        shown = {
            "link": (kind in ("localisations", "camera movie") or self.link.value)
            and mode != "find",
            "camera": kind == "camera movie" or (kind == "photon movie" and self.link.value),
            "drift": (tracked or self.drift.value) and mode != "find",
            "memory": (tracked or self.memory.value) and mode in ("pooled", "tracks"),
            "states": mode == "states",
            "populations": mode == "populations",
            "depth": mode in ("states", "populations"),
        }
        shown["memory"] = shown["memory"] and self.model.motion.kind.value == "diffusion"
        for name, line in self._rows.items():
            line.setHidden(not shown[name])
        if (sigma := self.model.psf.fields.get("sigma")) and sigma.tick is not None:
            sigma.tick.text = "localisation\nprecision" if tracked and mode != "find" else "sigma"
            # Spots that are localised here carry their own precision.
            sigma.native.setHidden(kind == "camera movie" and mode != "find" and not sigma.ticked)
        self.exposure.native.setHidden(not (self._sight.blurred or self.exposure.edit.value != "0"))

    def _asked(self, name: str) -> bool:
        return not self._rows[name].isHidden()

    def recipe(self) -> Recipe:
        """The recipe as it stands, but for its region and its calibration."""
        mode, model, old = self.mode.value, self.model.model(), self._adopted
        values: dict[str, Any] = {
            n: getattr(self, n).value
            for n in self._rows
            if n not in ("link", "camera") and self._asked(n)
        }
        if self._asked("link") and self.link.value:
            values |= {"link": self.search_range.value or "auto", "gaps": fields.integer(self.gaps)}
        if self._asked("camera"):
            maps = {
                name: v
                for name, v in old.camera.items()
                if getattr(v, "ndim", 0) or name == "saturation"
            }
            given = {name: v for name, f in self.camera.items() if (v := f.value) is not None}
            excess = old.camera.get("excess_noise", _EMCCD) if self.emccd.value else None
            # An estimated gain includes the excess noise.
            values["camera"] = maps | given | {"excess_noise": excess if maps | given else None}
            rate = None if (rate := self.false_alarms.value) == self.false_alarms.default else rate
            values["localising"] = {"dark": self.dark.value or None, "false_alarms": rate}
        for name in ("stride", "seed", "min_length", "max_length"):
            values[name] = fields.integer(getattr(self, name))
        values["memory"] = values.get("memory") or None
        return Recipe(
            **values,
            model=model,
            free=self.model.ticks().names(model),
            reading={"where": self.where.value.strip() or None},
            window=(self.start.value, self.stop.value),
            fiducials=self._fiducials(),
            hot_pixels=self.hot_pixels.value,
            find=mode == "find",
            per_track=mode == "tracks"
            or (mode == "populations" and old.per_track and bool(old.populations)),
            time_scales=self.time_scales.value and mode != "find",
            method=self.method.value,
        )

    def _fiducials(self) -> tuple[int, ...]:
        ids = fields.parse_numbers("Fiducials", self.fiducials.value.replace(",", " "))
        if any(number % 1 for number in ids):
            raise PhotonTrackError("Fiducials must be track ids, which are whole numbers.")
        return tuple(map(int, ids))

    def adopt(self, recipe: Recipe) -> None:
        """Show a recipe, with one signal."""
        modes = {"find": recipe.find, "states": recipe.states, "populations": recipe.populations}
        mode = next((m for m in modes if modes[m]), "tracks" if recipe.per_track else "pooled")
        localised = self._sight.kind == "camera movie"
        start, stop = recipe.window or (None, None)
        plain = "gaps drift depth stride min_length max_length hot_pixels time_scales seed method"
        values = {name: getattr(recipe, name) for name in plain.split()} | {
            "mode": mode,
            "link": bool(recipe.link) or (localised and not recipe.find),
            "search_range": None if recipe.link == "auto" else recipe.link,
            "emccd": "excess_noise" in recipe.camera,
            "dark": recipe.localising.get("dark") is True,
            "false_alarms": recipe.localising.get("false_alarms", self.false_alarms.default),
            "memory": recipe.memory or 0,
            "states": recipe.states or "auto",
            "populations": recipe.populations or True,
            "start": start,
            "stop": stop,
            "where": word(recipe.reading.get("where")),
            "fiducials": ", ".join(map(str, recipe.fiducials)),
        }
        with self.changed.blocked():
            self._adopted = recipe
            offer(
                self.memory,
                {values["memory"]: f"with memory of {recipe.memory} events"} | _MEMORIES
                if values["memory"] not in _MEMORIES
                else _MEMORIES,
            )
            free = tuple(recipe.free or usual_free(recipe.model, psf=not localised))
            known = [name for name in free if name != "k" or not recipe.states]
            self.model.adopt(recipe.model, tuple(known))
            for name, value in values.items():
                getattr(self, name).value = value
            for name, field in self.camera.items():
                given = recipe.camera.get(name)
                field.value = None if getattr(given, "ndim", 0) else given
        self._update()
