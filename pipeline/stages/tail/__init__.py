"""The tail stages."""

from .options import TailOptions

STAGES = {"estimate": TailOptions}
