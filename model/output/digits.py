"""A number with no more digits than are known.

A digit is known if the error is at most one unit in its place. A number of which too little is known carries its
error, as in ``84 +/- 2``, or is given by a bound, as in ``<0.02``. ``~2`` is within its error of a target of 2.
"""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from functools import cache

# Digits beyond these come from binary fractions and changes of unit: 0.07 * 100 is 7.000000000000001.
_CLEAN_DIGITS = 14
# With fewer known digits than this, 84 would read as 80.
_LEAST_DIGITS = 2
# A number with fewer digits may grow to this many, to keep it off its target, or off 100%.
_DECIDING_DIGITS = 5
# Outside these powers of ten, the zeros are too many to count.
_PLAIN_POWERS = range(-5, 12)


def _decimal(number: float) -> Decimal:
    return Decimal(f"{number:.{_CLEAN_DIGITS}g}")


@cache
def _unit_at(place: int) -> Decimal:
    return Decimal(1).scaleb(place)


def _at(number: Decimal, place: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    """Return a number rounded to a multiple of 10 ** place."""
    return number.quantize(_unit_at(place), rounding)


def _place_above(number: float) -> int:
    """Return the least place with 10 ** place at least a positive number, but for its unclean digits."""
    return math.ceil(math.log10(number) - 10.0**-_CLEAN_DIGITS)


def _written(number: Decimal) -> str:
    if not number:
        return "0"
    return f"{number:,f}" if number.adjusted() in _PLAIN_POWERS else f"{number:e}"


def as_given(number: float) -> str:
    """Return a number that has no error, such as a target, in full."""
    return _written(_decimal(number).normalize()) if math.isfinite(number) else str(number)


def rounded_up(number: float, digits: int = 1) -> str:
    """Return the least number with so many significant digits that is no smaller."""
    if not math.isfinite(number):
        return str(number)
    exact = _decimal(number)
    return _written(_at(exact, exact.adjusted() - digits + 1, ROUND_CEILING).normalize())


def _with_error(value: Decimal, error: Decimal, target: Decimal | None) -> str:
    """Return a number to the first digit of its error, or further if that would hide a known side of a target."""
    place = error.adjusted()
    spread = _at(error, place, ROUND_CEILING)
    if target is not None and abs(value - target) > error:
        while _at(value, place).compare(target) != value.compare(target):
            place -= 1
    return f"{_written(_at(value, place))} +/- {_written(spread)}"


def _bounded(value: Decimal, error: Decimal, place: int, target: Decimal | None, is_nearly_whole: bool) -> str:
    """Return a number whose digits, down to a place, do not tell it from its target or from the whole."""
    floor = _at((value - error).next_minus(), place, ROUND_FLOOR)
    if target is None or (is_nearly_whole and not floor < target < _at(value, place)):
        return f">{_written(floor)}"
    if abs(value - target) <= error:
        return f"~{_written(target)}"
    return f"{'>' if value > target else '<'}{_written(target)}"


def rounded(
    value: float,
    error: float,
    digits: int,
    *,
    target: float | None = None,
    whole: float | None = None,
    shows_error: bool = False,
) -> str:
    """Return a number with the significant digits that are known, up to `digits`.

    It stays on its own side of a `target`, and a share reads as the `whole` only if it is exactly that.
    """
    if not math.isfinite(value):
        return "infinite" if value == math.inf else str(value)
    if not math.isfinite(error):
        return "unknown"
    if not error and value in (0, whole, target):
        return as_given(value)
    if abs(value) <= error:
        return "unknown" if whole is not None and value <= whole <= value + error else f"<{rounded_up(value + error)}"
    exact = _decimal(value)
    goal = None if target is None else _decimal(target)
    first = exact.adjusted()
    known = max(_place_above(error) if error else first - _CLEAN_DIGITS, first - _CLEAN_DIGITS + 1)
    # Zeros in place of a whole number's last digits would save no room.
    wanted = min(first - digits + 1, 0) if first in _PLAIN_POWERS else first - digits + 1
    if known > wanted and (shows_error or first - known + 1 < _LEAST_DIGITS):
        return _with_error(exact, _decimal(error), goal)

    finest = max(known, min(wanted, first - _DECIDING_DIGITS + 1))
    for place in range(max(known, wanted), finest - 1, -1):
        shown = _at(exact, place)
        is_false_whole = whole is not None and float(shown) == whole and value - error <= whole
        if not is_false_whole and (goal is None or shown.compare(goal) == exact.compare(goal)):
            return _written(shown)
    return _bounded(exact, _decimal(error), finest, goal, is_false_whole)
