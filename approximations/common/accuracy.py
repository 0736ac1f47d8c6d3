"""The warning for a formula whose numerical evaluation is rougher than users expect."""

import warnings

from impatient.model import AccuracyWarning

# Formulas return bare numbers, which users take to have five digits or more.
_ROUGH = 1e-5


def warn_if_rough(what: str, error: float) -> None:
    """Warn if an estimated error is above 1e-5."""
    if error > _ROUGH:
        message = f"{what} is evaluated only to about {error:.0e}: the grid does not fit the laws' jumps or peaks"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
