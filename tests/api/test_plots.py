"""What each picture draws, against values known in closed form."""

import matplotlib.image
import numpy as np
import pytest
from pytest import approx

import impatient as ip

MM1 = ip.Queue("poisson(rate=0.5/s)", "exp(mean=1s)")
MM1_OPTIONS = "--arrival 'poisson(rate=0.5/s)' --service 'exp(mean=1s)'"


@pytest.fixture
def drawn(run, monkeypatch):
    """Run a command with --plot, check that it wrote a picture, and return the axes."""
    saved = []
    save = ip.plots.save

    def spy(ax, path):
        saved.append(ax)
        save(ax, path)

    def call(line):
        assert run(f"{line} --plot picture.png")[0] == 0
        assert matplotlib.image.imread("picture.png").shape[1] == round(130 * saved[-1].figure.get_figwidth())
        return saved[-1]

    monkeypatch.setattr(ip.plots, "save", spy)
    return call


def curves(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


@pytest.mark.parametrize(
    ("command", "error"),
    [("solve", 1e-9), ("simulate --seed 1 --customers 1e5", 0.01), ("staff --max-mean-wait 2s", 1e-9)],
)
def test_wait_laws(drawn, command, error):
    ax = drawn(f"{command} {MM1_OPTIONS}")
    assert (list(curves(ax)), ax.get_xlabel()) == (["offered", "served", "virtual (time average)"], "wait (s)")
    for x, y in curves(ax).values():
        assert y == approx(1 - np.exp(-x / 2) / 2, abs=error)
        assert y[-1] > 0.98


def test_the_lost_wait_as_long_as_the_limit(drawn):
    x, y = curves(drawn(f"staff {MM1_OPTIONS} --find limit --max-loss 0.1"))["lost"]
    limit = 2 * np.log(2.75)  # Barrer's formula
    assert y == approx(np.where(x < limit, 0, 1), abs=1e-9)


def test_sweep_lines(drawn):
    ax = drawn(f"sweep {MM1_OPTIONS} --vary load=0.8,0.2,0.5 --vary servers=1..2 --measure mean_wait")
    loads = np.array([0.2, 0.5, 0.8])
    assert curves(ax)["1"] == approx(np.array([loads, loads / (1 - loads)]))
    assert curves(ax)["2"] == approx(np.array([loads, loads**2 / (1 - loads**2)]))
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_legend().get_title().get_text()) == (
        "load",
        "mean wait (s)",
        "servers",
    )


def test_sweep_heat_map(drawn):
    ax = drawn(f"sweep {MM1_OPTIONS} --vary service.mean=1s,2s --vary load=0.1:0.9:9 --measure mean_wait")
    loads = np.linspace(0.1, 0.9, 9)
    assert ax.images[0].get_array().data == approx(np.outer(loads / (1 - loads), [1, 2]))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("service mean (s)", "load")


def test_errors_of_an_approximation():
    rows = ip.approximation_error(lambda queue: 1.0, MM1, {"load": [0.5, 0.8]}, measure="mean_wait")
    ax = ip.plots.approximation_error(rows, ip.plots.file_axes("unsaved.png"))
    assert ax.lines[0].get_xydata() == approx(np.array([[0.5, 0], [0.8, -75]]), abs=1e-6)


def test_errors_of_a_verification(drawn):
    ax = drawn("verify --arrival 'exp(rate=0.5)' --service 'det(1)'")
    names = [label.get_text() for label in ax.get_yticklabels()]
    bars = {names[round(bar.get_center()[1])]: bar.get_width() for bar in ax.patches}
    # Exponential service doubles the wait of M/D/1.
    assert bars["Erlang-A stand-in: mean_wait"] == approx(1)
    assert bars["Baccelli et al. (4.8)-(4.14): mean_offered_wait"] < 1e-6


def test_patience(drawn):
    found = curves(drawn("fit log.csv"))
    x, y = found["Kaplan-Meier"]
    assert y[(x > 1) & (x < 4)] == approx(29 / 30)
    x, y = next(values for label, values in found.items() if label.startswith("exp "))
    assert y == approx(np.exp(-x / 46.5))


def test_staffing(drawn):
    ax = drawn("staff day.csv --min-service-level 0.8 --within 20s --shrinkage 0.3")
    steps = {patch.get_label(): patch.get_data().values.tolist() for patch in ax.patches}
    assert steps == {"needed on duty": [14, 8], "to schedule": [20, 12]}
    assert [label.get_text() for label in ax.get_xticklabels()] == ["8:00", "8:30"]


def test_a_day(drawn, tmp_path):
    (tmp_path / "day.csv").write_text("time,calls,aht,agents\n9:00,10,600,0\n9:30,5,600,0\n")
    ax = drawn(f"staff {tmp_path / 'day.csv'} --patience 'exp(mean=1min)' --carry-over --tol 1e-2")
    calls, agents = (panel.patches[0].get_data().values.tolist() for panel in ax.figure.axes[1:])
    assert (calls, agents, ax.get_ylabel()) == ([10, 5], [0, 0], "loss probability (share)")
    assert ax.patches[0].get_data().values == approx([1, 1])


def test_a_staffed_day_shows_its_target_and_the_simulation(drawn, tmp_path):
    (tmp_path / "day.csv").write_text("time,calls,aht\n9:00,4,600\n9:30,2,600\n")
    ax = drawn(f"staff {tmp_path / 'day.csv'} --patience 'exp(mean=9min)' --carry-over --max-loss 0.3 --days 64")
    assert curves(ax)["target"][1] == approx([0.3, 0.3])
    assert len(ax.get_legend().get_texts()) == 4


def test_both_branches_of_a_storm(drawn):
    storm = "--patience 'det(10s)' --rule unaware --retry-probability 1 --retry-delay 'exp(mean=1min)' --max-attempts 3"
    ax = drawn(f"check {MM1_OPTIONS} {storm}")
    good, unstable, collapse = (line.get_xydata() for line in ax.lines[:3])
    assert (good[-1, 0], unstable[-1, 0], collapse[:, 1].max()) == approx((0.6946581, 1 / 3, 0))
    assert good[:, 1] == approx(good[:, 0], rel=2e-3)


@pytest.mark.parametrize(
    ("line", "label", "median"),
    [
        ("requests.csv --service duration_ms", "service time (s)", 200),
        ("hits.csv --arrival timestamp", "time between arrivals (s)", 60),
        ("report.csv", "patience (s)", 240 * np.log(2)),
    ],
)
def test_a_fit_with_no_waits_draws_what_it_has(drawn, exports, line, label, median):
    ax = drawn(f"fit {exports}/{line}")
    x, y = ax.lines[0].get_data()
    assert (ax.get_xlabel(), x[np.argmax(y < 0.5)]) == (label, approx(median, rel=0.02))


@pytest.mark.parametrize(("sigma", "scale"), [(0.3, "linear"), (2.0, "log")])
def test_a_long_tail_of_patience_gets_a_logarithmic_axis(tmp_path, sigma, scale):
    patience, offered = np.random.default_rng(1).lognormal(4, sigma, (2, 2000))
    outcomes = np.where(patience < offered, "abandoned", "served")
    fitted = ip.fit({"wait": np.minimum(patience, offered), "service": np.full(2000, 60.0), "outcome": outcomes})
    ax = ip.plots.patience(fitted, ip.plots.file_axes(tmp_path / "patience.png"))
    first, last = ax.get_xlim()
    assert (ax.get_xscale(), last) == (scale, fitted.longest_wait)
    assert fitted.kaplan_meier.sf(first) > 0.98
