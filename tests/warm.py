"""Imported once by the process that `processes.py` forks from. It starts no thread, which a fork would lose."""

from importlib import import_module

from perilmap.models.fire import concentration
from perilmap.pipeline.cli.commands import command_line
from perilmap.pipeline.cluster.worker import installed
from perilmap.pipeline.review.report import _template

for name in ("pytest", "geopandas", "scipy.linalg", "scipy.special", "pyarrow.csv"):
    import_module(name)
for name in ("stages.fire.concentration", "stages.flood.losses", "stages.elt.simulate", "review.pictures"):
    import_module(f"perilmap.pipeline.{name}")
concentration(([6.0, 6.0], [53.0, 53.001]), [1, 2])  # Loads the kernels. One block needs no thread.
_template()
command_line()
installed()
