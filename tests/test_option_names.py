"""The stages spell their options alike."""

import pytest
from support import BOOK

from perilmap.geo import InputError
from perilmap.pipeline.options import describe
from perilmap.pipeline.stages import all_stages, stage_named


def test_an_alias_is_the_same_option():
    parse = stage_named("fire concentration").parse
    old = parse({"input": "a.csv", "radius": 50, "occupancy_classes": "H=residential,S=commercial"})
    assert parse({"input": "a.csv", "radius_m": 50, "occupancy_map": "H=residential,S=commercial"}) == old
    with pytest.raises(InputError, match="--radius and --radius-m are one option"):
        parse({"input": "a.csv", "radius": 50, "radius_m": 60})


@pytest.mark.parametrize("stage", all_stages().values(), ids=lambda stage: stage.name)
def test_every_alias_has_its_option_and_hides_no_other(stage):
    flags = [flag for option in describe(stage.options) for flag in option.flags]
    assert len(set(flags)) == len(stage.options.model_fields) + len(stage.options.aliases)


@pytest.mark.usefixtures("no_pictures")
def test_an_alias_works_as_a_flag(fire):
    assert fire(BOOK, "--radius-m", "310").summary["policy_centred"]["count"] == 3


def test_a_list_of_files_may_be_longer_than_any_name(stage):
    rasters = ",".join(f"depth_{period}_years.tif" for period in range(2, 40))
    stage("flood losses book.csv --rasters", rasters, book_csv=BOOK).refused()
