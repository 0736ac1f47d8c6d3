import numpy as np
import pytest
from pytest import approx
from scipy import linalg

from impatient.chains import MarkovChain


@pytest.mark.parametrize("time", [0, 3, 10**7])
def test_transient_laws(time):
    matrix = np.random.default_rng(0).dirichlet(np.ones(5), 5)
    assert MarkovChain(matrix).distribution(2, time) == approx(np.linalg.matrix_power(matrix, min(time, 500))[2])
    generator = matrix - np.eye(5)
    assert MarkovChain.from_generator(generator).distribution([0.2] * 5, time) == approx(
        linalg.expm(generator * min(time, 500)).mean(axis=0)
    )
