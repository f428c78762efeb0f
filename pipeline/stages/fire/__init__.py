"""The fire stage."""

from .options import FireOptions

STAGES = {"concentration": FireOptions}
