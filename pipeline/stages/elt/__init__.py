"""The elt stages."""

from .options import EltClusterOptions, EltCombineOptions, EltSimulateOptions

STAGES = {"cluster": EltClusterOptions, "combine": EltCombineOptions, "simulate": EltSimulateOptions}
