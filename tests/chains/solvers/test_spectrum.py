import math

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from impatient.chains import MarkovChain
from impatient.chains.matrices import generator_of


@pytest.mark.parametrize(("n", "up"), [(30, 0.5), (800, 0.1), (3000, 0.5), (1500, 0.9)])
def test_spectral_gap_of_a_birth_death_chain(n, up):
    generator = generator_of(sparse.diags_array([np.full(n - 1, up), np.ones(n - 1)], offsets=[1, -1]))
    gap = 1 + up - 2 * math.sqrt(up) * math.cos(math.pi / n)
    assert MarkovChain.from_generator(generator).spectral_gap == approx(gap, rel=1e-6)
    assert MarkovChain(sparse.eye_array(n) + generator / 4).spectral_gap == approx(gap / 4, rel=1e-6)
