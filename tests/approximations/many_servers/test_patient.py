"""The classical approximations of the mean wait without abandonment."""

import pytest
from many_server_oracles import crommelin
from pytest import approx

import impatient as ip
from impatient.approximations.many_servers import allen_cunneen_wait, cosmetatos_wait, lee_longton_wait


@pytest.mark.parametrize("wait", [allen_cunneen_wait, lee_longton_wait, cosmetatos_wait])
def test_one_server_gives_pollaczek_khinchine(wait):
    assert wait(ip.Queue("exp(rate=0.4)", "det(2)")) == approx(0.4 * 4 / (2 * 0.2))
    with pytest.raises(ip.InputError, match="never give up"):
        wait(ip.Queue("exp(rate=0.4)", "det(2)", "det(1)"))


@pytest.mark.parametrize(("rate", "servers"), [(9, 10), (1.6, 2), (47, 50)])
def test_cosmetatos_is_within_a_percent_of_crommelin(rate, servers):
    queue = ip.Queue(ip.Exponential(rate=rate), "det(1)", servers=servers)
    assert cosmetatos_wait(queue) == approx(crommelin(rate, servers), rel=0.01)


def test_verify_lists_those_that_apply():
    # M/M/2 at load 1/2 has a mean wait of 1/3.
    rows = {row["source"]: row for row in ip.verify(ip.Queue("erlang(k=2, mean=1)", "erlang(k=4, mean=1)", servers=2))}
    assert rows["Allen-Cunneen"]["value"] == approx((1 / 2 + 1 / 4) / 2 / 3)
    assert "Lee-Longton" not in rows
    sources = {row["source"] for row in ip.verify(ip.Queue("exp(rate=1)", "det(1)", servers=2))}
    assert sources >= {"Allen-Cunneen", "Lee-Longton", "Cosmetatos, M/D/c"}
