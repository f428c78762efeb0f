"""The capital stages."""

from .options import AllOptions

STAGES = {"combine": AllOptions}
