import math

import oracles
import pytest
from pytest import approx

import impatient as ip


@pytest.mark.parametrize("rule", ["wait", "sojourn", "admission"])
@pytest.mark.parametrize(
    "values",
    [
        (1, math.sqrt(2), math.pi),
        (math.sqrt(2), math.pi, 1),
        (1, math.pi, 3 * math.sqrt(2)),
        (math.pi, 1, math.sqrt(2)),
    ],
)
def test_constants_that_share_no_lattice(values, rule):
    queue = ip.Queue(*map(ip.Deterministic, values), rule=rule)
    result = ip.solve(queue)
    assert oracles.shortness(result, oracles.ddd_orbit(queue))[0] <= 1
    assert (result.offered_wait.mean, result.virtual_wait.sf(0)) == approx(
        (result.mean_offered_wait, result.utilization)
    )
