"""The option reference, made from the stages: `make reference` writes docs/options.md."""

import sys
from pathlib import Path

from perilmap.pipeline.options import Option, describe
from perilmap.pipeline.stages import known_stages

_KINDS = {bool: "switch", int: "whole number", float: "number", Path: "path", str: "text"}
_OPENING = """# Options

This page lists every option of every stage, for looking one up. The command shows the same for one stage:

```sh
perilmap fire concentration --help
```

In a recipe or in Python, drop the dashes: `--skip-invalid` is `skip_invalid: true` and `INPUT` is `input`. A path may
also be [an earlier step's folder](recipes.md#main-outputs).
A list is comma-separated, or a YAML list. Every stage also takes `--out DIR`,
`--workers N`, [`--large-layers gpkg|parquet|none`](review.md#large-layers) and [`--scheduler ADDRESS`](cluster.md).

The stages name their options alike. Where a row below has two names, both work.

| Name | Takes |
|---|---|
| A bare noun: `--loss`, `--rate`, `--class` | The column that holds it |
| `--NAME-layer`, `--NAME-id`, `--NAME-crs`, `--NAME-unit` | That file's or column's layer, names, CRS or unit |
| `--NAME-nodata` | The value that marks no data in that raster |
| `--NAME-map` | Pairs that translate that column's codes |
| `--NAME-m`, `--NAME-km` | A length in that unit |
"""


def reference_page() -> str:
    lines = [_OPENING]
    for stage in (stage for stage in known_stages().values() if stage.is_built_in):
        about = "\n".join(line.strip() for line in stage.help.splitlines())
        lines += [f"## {stage.name}", "", about, "", "| Option | Takes | Default | Meaning |", "|---|---|---|---|"]
        lines += [*(_row(option) for option in describe(stage.options) if option.name != "large_layers"), ""]
    return "\n".join(lines)


def _row(option: Option) -> str:
    kind = " or ".join(f"`{choice}`" for choice in option.choices) or _KINDS[option.kind]
    default = "required" if option.required else option.default_text
    takes = kind if not option.is_list else "path or list" if option.kind is Path else "list"
    return f"| `{'`, `'.join(option.flags)}` | {takes} | {default} | {option.help} |"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference_page(), "utf-8")
