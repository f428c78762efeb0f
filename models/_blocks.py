"""Simulated blocks of years as one table."""

from typing import Any

import numpy as np


def concatenated(blocks: list[dict[str, Any]]) -> dict[str, Any]:
    """Column by column, taking each out of its block as it is copied, so that memory does not double."""
    return {name: np.concatenate([block.pop(name) for block in blocks]) for name in list(blocks[0])}
