"""Reinsurance terms as people type them: a kind, and then NAME=NUMBER."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from ..geo._errors import InputError
from ..geo._io.columns import plain_name
from ..geo._io.numbers import LIKE_THOUSANDS
from ..geo._notes import quoted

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
