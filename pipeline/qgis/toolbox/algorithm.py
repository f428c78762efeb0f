"""One stage in the toolbox."""

from __future__ import annotations

import html
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingParameterFolderDestination,
)

from .forms import arguments_of, parameters_of
from .loading import load_on_completion
from .running import RunError, clean_environment, run

_ACRONYMS = {"elt": "ELT"}


class StageAlgorithm(QgsProcessingAlgorithm):  # type: ignore[misc]
    def __init__(self, stage: dict[str, Any], program: Callable[[], list[str]]) -> None:
        super().__init__()
        self._stage, self._program = stage, program
        self._finished: tuple[Path, list[str]] | None = None

    def createInstance(self) -> StageAlgorithm:
        return StageAlgorithm(self._stage, self._program)

    def name(self) -> str:
        return str(self._stage["name"].replace(" ", "_"))

    def displayName(self) -> str:
        return f"{self.group()} {self._stage['name'].split()[1]}"

    def groupId(self) -> str:
        return str(self._stage["name"].split()[0])

    def group(self) -> str:
        return _ACRONYMS.get(self.groupId(), self.groupId().capitalize())

    def icon(self) -> Any:
        return self.provider().icon() if self.provider() else super().icon()

    def shortDescription(self) -> str:
        return html.escape(self._paragraphs()[0])

    def shortHelpString(self) -> str:
        about = [
            *self._paragraphs(),
            "Point at a field for its help. A message's --some-name is the field Some name.",
        ]
        return "\n".join(map(html.escape, about))

    def _paragraphs(self) -> list[str]:
        return [" ".join(paragraph.split()) for paragraph in self._stage["help"].split("\n\n")]

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in parameters_of(self._stage["options"]):
            self.addParameter(parameter)
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results"))
        self.addOutput(QgsProcessingOutputFile("SUMMARY", "Summary"))
        self.addOutput(QgsProcessingOutputFile("LAYERS", "GeoPackage"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, str]:
        out = Path(self.parameterAsFileOutput(parameters, "OUTPUT", context)).absolute()
        arguments = arguments_of(self, self._stage["options"], parameters, context, feedback)
        try:
            program = self._program()
            command = [*program, *self._stage["before"], *self._stage["name"].split(), f"--out={out}", *arguments]
            if not run(command, clean_environment(program[0], QgsApplication.prefixPath()), feedback):
                raise RunError("Cancelled. Earlier results in the folder are as they were.")
        except RunError as error:
            raise QgsProcessingException(str(error)) from None
        steps = json.loads((out / "run.json").read_text("utf-8"))["steps"]
        self._finished = out, list(steps[self._stage["name"].replace(" ", "-")]["outputs"])
        files = {"SUMMARY": "summary.json", "LAYERS": "layers.gpkg", "REPORT": "report.html"}
        return {"OUTPUT": str(out), **{key: str(out / name) for key, name in files.items() if (out / name).is_file()}}

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, str]:
        """This runs in the main thread, where layers must be made. An empty result keeps that of the run."""
        if self._finished is not None and context.project() is not None:
            load_on_completion(*self._finished, self.displayName(), context, feedback)
        return {}
