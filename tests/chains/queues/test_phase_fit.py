import numpy as np
import pytest
from pytest import approx

import impatient as ip
from impatient.chains import fit_phase_type


@pytest.mark.parametrize("scv", [0.01, 0.3, 0.5, 0.99, 1, 1.01, 30])
def test_moment_fit(scv):
    law = fit_phase_type(mean=2, scv=scv)
    assert (law.mean, law.var) == approx((2, 4 * scv))


def test_moment_fit_takes_a_third_moment_where_it_can():
    assert fit_phase_type("lognormal(mean=1, sigma=1)").moment(3) == approx(np.exp(3))
    with pytest.raises(ip.InputError, match="phases"):
        fit_phase_type("det(1)")
