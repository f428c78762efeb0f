"""Numbers as people read them."""

import re
from decimal import Decimal


def amount(value: float, currency: str | None = None) -> str:
    """In full, with cents only where there are any.

    >>> amount(41431645.0, "EUR"), amount(1234.5), amount(0.00042)
    ('41,431,645 EUR', '1,234.50', '0.00042')
    """
    digits = f"{value:.3g}" if 0 < abs(value) < 1 else f"{value:,.2f}".removesuffix(".00")
    return f"{digits} {currency}" if currency else digits


def short(value: float) -> str:
    """For legends and labels.

    >>> short(43514997), short(64438), short(2.5e9), short(0)
    ('43.5M', '64,438', '2.5bn', '0')
    """
    value = float(f"{value:.3g}") if abs(value) >= 1e6 else value
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:,g}{suffix}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def in_legend(value: float) -> str:
    """As `short`, with small numbers written out, so that a legend's lines can be compared at a glance.

    >>> in_legend(2e-5), in_legend(-1.5e-7), in_legend(3e-12), in_legend(2e6)
    ('0.00002', '-0.00000015', '3e-12', '2M')
    """
    return f"{Decimal(short(value)):f}" if 1e-8 <= abs(value) < 1e-4 else short(value)


def rounded(value: float, currency: str | None = None) -> str:
    """An estimate, whose last digits mean nothing.

    >>> rounded(43514997.2, "CAD"), rounded(float("nan"))
    ('43.5M CAD', 'unknown')
    """
    return "unknown" if value != value else f"{short(value)} {currency or ''}".strip()


def a_year(currency: str | None) -> str:
    """The unit of an annual amount.

    >>> a_year("EUR"), a_year(None)
    ('EUR a year', 'a year')
    """
    return f"{currency} a year" if currency else "a year"


def significant(value: float, unit: str | None = None) -> str:
    """To three digits.

    >>> significant(170621428.56, "CAD"), significant(64438), significant(0.033612)
    ('171M CAD', '64,400', '0.0336')
    """
    return f"{short(float(f'{value:.3g}'))} {unit or ''}".strip()


def with_rounded_amounts(text: str) -> str:
    """Counts, coordinates and what is quoted stay as they are.

    >>> with_rounded_amounts("460,362,000 CAD in 1,234 risks around id '1,234,567' (theta is 1,234.56)")
    "460M CAD in 1,234 risks around id '1,234,567' (theta is 1,230)"
    """
    amounts = (
        r"'[^']*'|(?<![\d,.])(\d{1,3}(?:,\d{3})+(?:\.\d+|(?= [A-Z]{3}\b))|\d{1,3}(?:,\d{3}){2,}(?![\d,]| \w+s\b| of))"
    )
    return re.sub(amounts, lambda found: significant(float(found[1].replace(",", ""))) if found[1] else found[0], text)
