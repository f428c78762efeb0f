"""The stages, each a transform from checked inputs to a `Result`. None opens a file or draws."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .plugins import Catalogue, Polygons, Portfolio, stage
    from .registry import (
        PluginError,
        Stage,
        all_stages,
        installed_plugins,
        keep_only,
        known_stages,
        load_plugin,
        stage_named,
    )
else:
    __getattr__, __dir__ = on_first_use(__name__)
