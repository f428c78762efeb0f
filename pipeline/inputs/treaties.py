"""Reinsurance terms as people type them: a kind, and then NAME=NUMBER."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from perilmap.geo.base import InputError, quoted
from perilmap.geo.tables import LIKE_THOUSANDS, plain_name
from perilmap.models import fire

_TERM = re.compile(r"(\d+\.?\d*|\.\d+)(e\d+)?%?|unlimited", re.IGNORECASE)


def parse_terms(text: str, kinds: Mapping[str, Any], flag: str, examples: str) -> Any:
    """An instance of one of the dataclasses in `kinds`, whose fields are the terms."""
    pattern = r"(\w+)\s*=\s*(\S+)"
    terms = re.findall(pattern, text)
    if (kind := kinds.get(plain_name(re.sub(pattern, "", text)))) is None:
        raise InputError(f"{flag} {quoted(text)} is not a treaty. Write, with no commas in the numbers: {examples}.")
    needed = {field.name: field.default is dataclasses.MISSING for field in dataclasses.fields(kind)}
    numbers = {}
    for name, value in terms:
        if not _TERM.fullmatch(value) or re.fullmatch(LIKE_THOUSANDS, value):
            raise InputError(f"{flag} {quoted(text)}: write {name} in plain digits, such as 2000000 or 0.3.")
        digits = value.lower().replace("unlimited", "inf")
        numbers[name.lower()] = float(digits.removesuffix("%")) / (100 if digits.endswith("%") else 1)
    if len(numbers) < len(terms) or not {name for name in needed if needed[name]} <= numbers.keys() <= needed.keys():
        wanted = ", ".join(name if needed[name] else f"optionally {name}" for name in needed)
        raise InputError(
            f"{flag} {quoted(text)} has the wrong terms. Give each of these once, with no commas: {wanted}."
        )
    return kind(**numbers)


def parse_treaty(text: str) -> "fire.Treaty":
    """One for each risk.

    >>> parse_treaty("quota share ceded=30%")
    QuotaShare(ceded=0.3, limit=inf)
    """
    examples = "'quota_share ceded=0.3', 'surplus retention=1e6 lines=4' or 'excess_of_loss retention=5e5 limit=2e6'"
    treaty: fire.Treaty = parse_terms(
        text,
        {"quotashare": fire.QuotaShare, "surplus": fire.Surplus, "excessofloss": fire.ExcessOfLoss},
        "--reinsurance",
        examples,
    )
    return treaty
