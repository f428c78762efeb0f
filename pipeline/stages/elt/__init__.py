"""The elt stages."""

from .options import EltClusterOptions, EltSimulateOptions

STAGES = {"cluster": EltClusterOptions, "simulate": EltSimulateOptions}
