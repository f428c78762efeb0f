"""The parametric stages."""

from .options import DesignOptions, EvaluateOptions

STAGES = {"design": DesignOptions, "evaluate": EvaluateOptions}
