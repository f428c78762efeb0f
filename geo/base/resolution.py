"""A cell size in degrees, as an exact fraction."""

from fractions import Fraction

from .messages import InputError, quoted


def as_resolution(value: float | str | Fraction) -> Fraction:
    """
    >>> as_resolution("1/120"), as_resolution(0.008333), as_resolution("0.25")
    (Fraction(1, 120), Fraction(1, 120), Fraction(1, 4))
    """
    try:
        top, _, bottom = str(value).partition("/")
        size = float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        size = 0
    if not 1e-4 <= size <= 10:
        raise InputError(f"The resolution is {quoted(value)}. Give degrees from 0.0001 to 10, such as 0.1 or 1/120.")
    whole = Fraction(1, max(round(1 / size), 1))
    return whole if abs(whole / size - 1) < 1e-4 else Fraction(size).limit_denominator(100_000)
