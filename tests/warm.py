"""Imported once by the process that `processes.py` forks from. It starts no thread, which a fork would lose."""

from importlib import import_module

from perilmap.models.fire import concentration
from perilmap.pipeline._cli import command_line
from perilmap.pipeline._cluster_worker import installed
from perilmap.pipeline.review.report.page import _template

for name in ("pytest", "geopandas", "scipy.linalg", "scipy.special", "pyarrow.csv"):
    import_module(name)
for name in (
    "_fire.picture",
    "_fire.layers",
    "_fire.rasters",
    "_fire.summary",
    "_flood.damaging",
    "_capital",
    "_elt.resimulating",
):
    import_module(f"perilmap.pipeline.stages.{name}")
concentration(([6.0, 6.0], [53.0, 53.001]), [1, 2])  # Loads the kernels. One block needs no thread.
_template()
command_line()
installed()
