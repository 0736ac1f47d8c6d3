import numpy as np
import pytest
from pytest import approx

import impatient as ip
from impatient.chains import QBD, erlang_a, level_dependent_qbd


def test_qbd_gives_the_pollaczek_khinchine_mean():
    service, ends = np.array([[-2, 2], [0, -2]]), np.array([[0], [2]])
    for rate in (0.5, 0.9999):
        blocks = {"down": ends @ [[1, 0]], "local": service - rate * np.eye(2), "up": rate * np.eye(2)}
        chain = QBD(**blocks, boundary=[[-rate]], boundary_up=[[rate, 0]], boundary_down=ends)
        assert chain.mean_level == approx(rate + 0.75 * rate**2 / (1 - rate), rel=1e-7)
        assert chain.level(0) == approx([1 - rate], rel=1e-7)
    assert QBD(down=[[0.5]], local=[[0.25]], up=[[0.25]]).level(3) == approx([1 / 16])
    with pytest.raises(ip.UnstableQueueError):
        QBD(down=[[1]], local=[[-2]], up=[[1]])


def test_level_dependent_qbd_gives_erlang_b():
    chain = level_dependent_qbd(local=[[[-2]], [[-3]], [[-2]]], up=[[[2]], [[2]]], down=[[[1]], [[2]]])
    assert chain.stationary() == approx([0.2, 0.4, 0.4])
    assert erlang_a(arrival_rate=2, service_rate=1, patience_rate=5, servers=2, room=0).p_full == approx(0.4)


@pytest.mark.parametrize("local", [0.6, -0.4])
def test_blocks_in_single_precision(local):
    blocks = {"down": np.float32([[0.3]]), "local": np.float32([[local]]), "up": np.float32([[0.1]])}
    assert QBD(**blocks).mean_level == approx(0.5, rel=1e-6)
