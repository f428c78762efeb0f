"""`perilmap demo`: small synthetic inputs, all in one region, and the recipe that runs them."""

from importlib import resources
from pathlib import Path

from ...geo._notes import Notes
from .._fingerprint import code_digest
from .._folder import ResultFolder, workspace
from .._reporter import Reporter
from .._runner import disk_errors


def write_demo(out: Path, reporter: Reporter) -> Path:
    """Write the inputs to `out`/inputs, unless they are there already. Gives the recipe's path."""
    with disk_errors(out), workspace(out) as scratch:
        folder, notes = ResultFolder(out / "inputs"), Notes()
        if not folder.holds(code_digest()):
            from .earthquakes import write_earthquake_inputs
            from .floods import write_flood_depths
            from .portfolio import write_buildings, write_portfolio
            from .wildfires import write_wildfire_inputs

            reporter.say(f"Writing synthetic inputs to {folder.path}")
            (draft := scratch / "inputs").mkdir()
            write_portfolio(draft / "synthetic_portfolio.csv")
            write_buildings(draft / "synthetic_buildings.geojson")
            write_earthquake_inputs(draft)
            write_flood_depths(draft)
            write_wildfire_inputs(draft)
            (draft / "recipe.yml").write_bytes(resources.files(__name__).joinpath("recipe.yml").read_bytes())
            folder.publish(draft, {"key": code_digest()}, notes)
    for text in notes.warnings:
        reporter.warn(text)
    return folder.path / "recipe.yml"
