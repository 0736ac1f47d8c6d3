"""The warning for a formula whose numerical evaluation is rougher than users expect."""

import warnings

from impatient.model import AccuracyWarning


def warn_if_rough(what: str, error: float) -> None:
    """Warn if an estimated error is above 1e-5."""
    if error > 1e-5:
        message = f"{what} is evaluated only to about {error:.0e}: the grid does not fit the laws' jumps or peaks"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
