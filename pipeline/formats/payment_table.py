"""The payment_table.json that `parametric design` leaves for `parametric evaluate`."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from perilmap.geo.base import InputError
from perilmap.pipeline.results import Format

from .records import read_stored, write_record

_KIND = "perilmap-payment-table"
_RULES = (
    "An earthquake triggers if its hypocentre is in a cube and its magnitude is at least the cube's threshold. A cube"
    " holds its west, south and min_depth faces, and those named under closed. Degrees are WGS 84; depths are km."
)


@dataclass(frozen=True, eq=False)
class PaymentTable:
    """A row for each cube that pays, with its faces, threshold and payout."""

    cubes: pd.DataFrame
    currency: str | None = None


def _write(path: Path, table: PaymentTable) -> None:
    write_record(path, _KIND, {"rules": _RULES, "currency": table.currency, "cubes": table.cubes.to_dict("records")})


def _read(path: Path) -> PaymentTable:
    stored = read_stored(path, _KIND, PAYMENT_TABLE.remedy)
    if not isinstance(cubes := stored.get("cubes"), list) or not all(isinstance(cube, dict) for cube in cubes):
        raise InputError(f"--payment-table {path.name}: it is damaged. Make it again with `parametric design`.")
    return PaymentTable(pd.DataFrame(cubes), stored.get("currency"))


PAYMENT_TABLE = Format(
    "payment_table.json", PaymentTable, _write, _read, "Give --payment-table the result of `parametric design`."
)
