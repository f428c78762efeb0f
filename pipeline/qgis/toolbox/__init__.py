"""Perilmap in QGIS's Processing toolbox.

These files run in QGIS's own Python, which may be as old as 3.7. They import only QGIS and the standard library.
"""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin  # noqa: PLC0415  QGIS asks for it this way.

    return Plugin()
