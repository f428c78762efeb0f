"""The plugin, and its entry in the toolbox."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting  # type: ignore[import-not-found]
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithm import StageAlgorithm
from .running import find_program

_HERE = Path(__file__).parent
_PROGRAM = "PERILMAP_PROGRAM"


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None


class Provider(QgsProcessingProvider):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self._about = json.loads((_HERE / "stages.json").read_text("utf-8"))

    def id(self) -> str:
        return "perilmap"

    def name(self) -> str:
        return "Perilmap"

    def icon(self) -> Any:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(_HERE / "icon.svg")

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        about = "The perilmap program (blank for the one that wrote this plugin)"
        ProcessingConfig.addSetting(Setting(self.name(), _PROGRAM, about, "", valuetype=Setting.FILE))
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(_PROGRAM)

    def loadAlgorithms(self) -> None:
        for stage in self._about["stages"]:
            self.addAlgorithm(StageAlgorithm(stage, self._program))

    def _program(self) -> list[str]:
        return find_program(ProcessingConfig.getSetting(_PROGRAM) or "", self._about["python"])
