"""Which steps of a run each view can show. A step is read when it is first asked for, and then kept."""

import threading
from pathlib import Path
from typing import Any

from perilmap.geo.base import InputError, listed, quoted
from perilmap.pipeline.options import suggest
from perilmap.pipeline.running import FinishedStep, StaleError, read_steps

from .earthquake import EarthquakeView
from .fire import FireView
from .wildfire import WildfireView, map_of

BOOK = "underwriting.sqlite"
_VIEWS = {
    "earthquake": (EarthquakeView, ("earthquake scenario", "earthquake simulate", "earthquake exposure")),
    "wildfire": (WildfireView, ("wildfire price", "wildfire downscale")),
    "fire": (FireView, ("fire concentration",)),
}
_NOT_BY_RINGS = ("ground_motion", "footprint")  # The earthquake view draws rings of MMI alone.


class NotInRunError(InputError):
    """A view or a step that the run does not have."""


class Views:
    def __init__(self, folder: Path, book: Path | None = None) -> None:
        self.book = book or folder / BOOK
        self.name, self._all = folder.resolve().name, read_steps(folder)
        self.steps = {view: self._offered(stages) for view, (_, stages) in _VIEWS.items()}
        if not any(self.steps.values()):
            stages = [stage for _, stages in _VIEWS.values() for stage in stages]
            raise InputError(f"The run in {folder} has nothing for the app, which needs one of {listed(stages)}.")
        self._opened: dict[str, Any] = {}
        self._locks = {step.name: threading.Lock() for step in self._all}

    def _offered(self, stages: tuple[str, ...]) -> dict[str, FinishedStep]:
        """A step that another builds on is left out, since that one shows the same under the run's own terms."""
        steps = [step for stage in stages for step in self._all if step.stage == stage]
        steps = [step for step in steps if not any(map(step.record["options"].get, _NOT_BY_RINGS))]
        read = {entry["sha256"] for step in steps for entry in step.record["inputs"]}
        priced = [map_of(step, self._all) for step in steps if step.stage == "wildfire price"]
        used = [s for s in steps if s.stage == "earthquake exposure" and s.record["outputs"].get("layers.gpkg") in read]
        return {step.name: step for step in steps if step not in priced + used}

    def open(self, view: str, name: str | None) -> Any:
        """The view of a step, by default of its first."""
        if not (steps := self.steps.get(view)):
            present = [other for other in self.steps if self.steps[other]]
            raise NotInRunError(f"This run has no {quoted(view)} view. It has {listed(present)}.")
        name = next(iter(steps)) if name is None else name
        if name not in steps:
            raise NotInRunError(f"The {view} view has no step {quoted(name)}. {suggest(name, steps)}")
        with self._locks[name]:
            if name not in self._opened:
                try:
                    more = [self.book] if view == "fire" else []
                    self._opened[name] = _VIEWS[view][0](steps[name], self._all, *more)
                except (InputError, OSError) as error:
                    raise StaleError(f"Step {quoted(name)} cannot be shown. {error}") from None
            return self._opened[name]
