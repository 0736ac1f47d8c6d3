import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import impatient as ip

BANK = Path(__file__).parents[4] / "shared" / "data" / "bank-calls-1999-02.tsv"

CLEAN = """arrival,wait,service,outcome
2025-03-13 09:00:00,0,1250.5,served
2025-03-13 09:10:00,65,,abandoned
2025-03-13 13:20:30,12.5,90,served
2025-03-14 09:30:00,0,,abandoned
2025-03-14 09:40:00,30,,transferré
2025-03-15 09:50:00,100,3725,served
"""


def generated(size=20_000):
    rng = np.random.default_rng(0)
    offered, patience = rng.exponential(60, size), 200 * rng.weibull(1.6, size)
    return {
        "arrival": np.cumsum(rng.exponential(20, size)),
        "wait": np.minimum(offered, patience),
        "service": rng.lognormal(5, 0.6, size),
        "outcome": np.where(offered <= patience, "served", "abandoned"),
    }


def fit_text(tmp_path, text, saved_as="utf-8", **options):
    (path := tmp_path / "log.csv").write_bytes(text.encode(saved_as))
    return ip.fit(path, arrival="arrival", **options)


@pytest.mark.skipif(not BANK.exists(), reason="the bank log is not distributed with the project")
def test_bank_log():
    with pytest.warns(ip.AccuracyWarning, match="far from constant"):
        found = ip.fit(BANK, wait="q_time", service="ser_time", served="AGENT", abandoned="HANG", arrival="vru_exit")
    assert (found.served, found.abandoned, found.left_out) == (
        27162,
        3932,
        {"other_outcome": 278, "zero_wait": 1972, "malformed": 0},
    )
    assert (found.mean_service, found.mean_patience, found.kaplan_meier.sf(60)) == approx(
        (176.35, 347.7, 0.8214), rel=1e-4
    )


def test_estimates_match_scipy_and_the_truth():
    log = generated()
    found = ip.fit(pd.DataFrame(log), arrival="arrival", service_law="best")
    data = stats.CensoredData.right_censored(log["wait"], log["outcome"] == "served")
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert (found.patience.shape, found.patience.scale) == approx((shape, scale), rel=1e-3)
    assert found.kaplan_meier.sf([30, 150]) == approx(stats.ecdf(data).sf.evaluate([30, 150]))
    assert (found.service.sigma, found.arrival.mean, shape) == approx((0.6, 20, 1.6), rel=0.03)
    assert found.service.mean == approx(found.mean_service, rel=1e-6)


def test_models_round_trip_with_empirical_laws(tmp_path):
    found = ip.fit(generated(), arrival="arrival", patience_law="empirical")
    found.save(path := tmp_path / "model.toml")
    assert ip.load_model(path, servers=9) == found.queue(servers=9)
    assert found.service.mean == approx(found.mean_service)
    ip.save_model(queue := ip.Queue("det(1)", stats.halfnorm(), None, 2, "sojourn", "leave"), path)
    assert ip.load_model(path) == queue


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250").replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace(",", "\t").upper(), "utf-8"),
        ("Calls, March 2025\n\n" + CLEAN.replace("\n", "\n,,,\n\n"), "utf-8"),
        ("sep=;\n" + CLEAN.replace(",", " ; "), "utf-8"),
        (CLEAN.replace("1250.5", '"1250,5"').replace("12.5", '"12,5"'), "utf-8"),
        (CLEAN.replace(",65,", ",1:05,").replace("3725", "1:02:05").replace("1250.5", "20:50.5"), "utf-8"),
        (
            CLEAN.replace("2025-03-13", "13.03.2025")
            .replace("2025-03-14", "14.03.2025")
            .replace("2025-03-15", "15.03.2025"),
            "utf-8",
        ),
        (CLEAN.replace("2025-03-", "Mar ").replace(" 09", " 2025 9").replace(" 13:20:30", " 2025 1:20:30 PM"), "utf-8"),
        (CLEAN.replace("arrival", "date,arrival").replace(" ", ","), "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    clean = fit_text(tmp_path, CLEAN)
    assert (clean.served, clean.abandoned, clean.mean_service, clean.mean_patience) == (3, 1, 1688.5, 177.5)
    assert fit_text(tmp_path, text, encoding).to_dict() == clean.to_dict()


def test_bad_rows_are_counted_and_located(tmp_path):
    found = fit_text(tmp_path, CLEAN + "2025-03-15 10:00:00,soon,5,served\n2025-03-15 10:00:00,1,5,5,served\n")
    assert found.left_out == {"other_outcome": 1, "zero_wait": 1, "malformed": 2}
    assert "row 8, column 'wait': 'soon'" in found.notes[0]
    assert "row 9 has 5 cells" in found.notes[0]


def test_hours_and_weekdays(tmp_path):
    found = fit_text(tmp_path, CLEAN, hours="9-10", weekdays="thu,sat")
    assert (found.served, found.abandoned, found.left_out["outside_chosen_times"]) == (2, 1, 2)
    assert found.arrival_rate == approx(2 / 6600)


def test_ambiguities_are_refused_with_the_option_that_settles_them(tmp_path):
    dates = (
        CLEAN.replace("2025-03-13", "03/01/2025")
        .replace("2025-03-14", "03/02/2025")
        .replace("2025-03-15", "03/03/2025")
    )
    with pytest.raises(ip.InputError, match="--date-order"):
        fit_text(tmp_path, dates)
    assert fit_text(tmp_path, dates, date_order="mdy").arrival_rate == fit_text(tmp_path, CLEAN).arrival_rate
    numbers = CLEAN.replace(",", ";").replace("1250.5", "1.250").replace("12.5", "12")
    with pytest.raises(ip.InputError, match=r"row 2, column 'service'.*--decimal"):
        fit_text(tmp_path, numbers)
    assert fit_text(tmp_path, numbers, decimal=",").mean_service == approx(5065 / 3)
    serial = {
        "arrival": [45000.25, 45000.5, 45000.75],
        "wait": [0, 1, 2],
        "service": [5, 6, 7],
        "outcome": ["served"] * 3,
    }
    with pytest.raises(ip.InputError, match="--arrival-unit d"):
        ip.fit(serial, arrival="arrival")
    found = ip.fit(serial, arrival="arrival", arrival_unit="d")
    assert (found.arrival_rate, found.patience, found.mean_patience) == (approx(1 / 21600), None, math.inf)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN, {"wait": "q_time"}, "no column 'q_time'.*'arrival', 'wait', 'service', 'outcome'"),
        (CLEAN, {"abandoned": "hang"}, "its outcomes are: 'served', 'abandoned'"),
        (CLEAN, {"hours": "morning"}, "hours must be"),
        ("", {}, "is empty"),
        (CLEAN.splitlines()[0], {}, "no usable rows"),
    ],
)
def test_refusals(tmp_path, text, options, message):
    with pytest.raises(ip.InputError, match=message):
        fit_text(tmp_path, text, **options)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(ip.InputError, match="500 MB"):
        ip.fit(path)
