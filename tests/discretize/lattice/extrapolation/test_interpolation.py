import numpy as np
import pytest
from pytest import approx

from impatient.discretize.lattice.extrapolation.interpolation import interpolate


@pytest.mark.parametrize(("left", "right"), [(0, 1), (1, 0), (1, 3), (3, 1), (-1, 1), (-2, -0.1)])
@pytest.mark.parametrize("jump", [0, 0.01, -5])
def test_no_stencil_crosses_a_kink(left, right, jump):
    def shape(x):
        return 1e-3 * x**2 + np.where(x < 10, left * (x - 10), jump + right * (x - 10))

    places = np.linspace(0, 20, 161)
    assert interpolate(shape(np.arange(20) + 0.5), places) == approx(shape(places), abs=1e-11)


@pytest.mark.parametrize("cells", range(1, 8))
def test_short_lattices(cells):
    places, degree = np.linspace(0, cells, 9), min(cells - 1, 5)
    assert interpolate((np.arange(cells) + 0.5) ** degree, places) == approx(places**degree, abs=1e-9)
