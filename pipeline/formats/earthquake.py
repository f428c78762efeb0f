"""The model.json that `earthquake fit` leaves for the stages that draw earthquakes."""

from pathlib import Path

from perilmap.models.earthquake import SourceModel
from perilmap.pipeline.results import Format

from .records import read_stored, write_record

_MODEL = "perilmap-earthquake-model"


def _write_model(path: Path, model: SourceModel) -> None:
    write_record(path, _MODEL, model.to_dict())


def _read_model(path: Path) -> SourceModel:
    return SourceModel.from_dict(read_stored(path, _MODEL, EARTHQUAKE_MODEL.remedy))


EARTHQUAKE_MODEL = Format(
    "model.json", SourceModel, _write_model, _read_model, "Give --model the model.json of `earthquake fit`."
)
