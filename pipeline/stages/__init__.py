"""The stages, each a transform from checked inputs to a `Result`. None opens a file or draws."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .plugins import Catalogue, Polygons, Portfolio, stage
    from .registry import (
        PluginError,
        Stage,
        all_stages,
        installed_plugins,
        keep_only,
        known_stages,
        load_plugin,
        own_stages,
        stage_named,
    )
