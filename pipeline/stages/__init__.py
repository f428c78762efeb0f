"""The stages, each a transform from checked inputs to a `Result`. None opens a file or draws."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .registry import Stage, all_stages, stage_named
else:
    __getattr__, __dir__ = on_first_use(__name__)
