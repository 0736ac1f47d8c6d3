import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import random_law
from pytest import approx
from scipy import integrate, stats

import impatient as ip

TWINS = {
    "exp(rate=0.5)": stats.expon(scale=2),
    "erlang(k=3, mean=2)": stats.gamma(3, scale=2 / 3),
    "gamma(shape=0.5, mean=1)": stats.gamma(0.5, scale=2),
    "lognormal(mean=1, sigma=1)": stats.lognorm(1, scale=math.exp(-0.5)),
    "lognormal(mean=3, scv=4)": stats.lognorm(math.sqrt(math.log(5)), scale=3 / math.sqrt(5)),
    "weibull(shape=1.5, scale=3)": stats.weibull_min(1.5, scale=3),
    "uniform(low=0.5, high=2)": stats.uniform(0.5, 1.5),
    "lomax(shape=3.5, scale=2)": stats.lomax(3.5, scale=2),
    "phase(alpha=[1, 0], T=[[-2, 2], [0, -2]])": stats.gamma(2, scale=0.5),
    "scipy.fisk(c=3.5, scale=2)": stats.fisk(3.5, scale=2),
    "scipy.triang(0.3, scale=3)": stats.triang(0.3, scale=3),
    "scipy.gamma(a=2, loc=1)": stats.gamma(2, loc=1),
}
OTHERS = [
    "det(2)",
    "det(inf)",
    "poisson(rate=100/h)",
    "lognormal(mean=3min, scv=4)",
    "hyperexp(mean=1, scv=4)",
    "discrete(values=[1, 3, inf], probabilities=[0.3, 0.3, 0.4])",
    "empirical(values=[2s, 0, 1min, 2s])",
    "mixture(laws=[exp(mean=1min), det(inf)], probabilities=[0.7, 0.3])",
    "phase(alpha=[1, 0], T=[[-2/min, 2/min], [0, -1/s]])",
    "uniform(0, 2h)",
    "scipy.halfnorm(scale=2min)",
]


@pytest.mark.parametrize("text", TWINS)
def test_laws_match_scipy(text):
    law, twin, x = ip.as_law(text), TWINS[text], np.array([0, 0.01, 0.7, 2.5, 30])
    assert law.sf(x) == approx(twin.sf(x), rel=1e-10, abs=0)
    assert law.cdf(x) == approx(twin.cdf(x), rel=1e-10, abs=0)
    assert (law.mean, law.var) == approx(twin.stats(), rel=1e-8)
    assert law.quantile([0.1, 0.9]) == approx(twin.ppf([0.1, 0.9]))
    end = twin.support()[1]
    assert law.excess(0.7, 2) == approx(
        integrate.quad(lambda u: (u - 0.7) ** 2 * twin.pdf(u), max(0.7, twin.support()[0]), end)[0], rel=1e-7
    )
    assert law.limited_mean(1.7) == approx(integrate.quad(twin.sf, 0, 1.7)[0], rel=1e-7)
    assert stats.kstest(law.sample(4000, seed=0), twin.cdf).pvalue > 1e-3
    assert ip.as_law(twin).sf(x) == approx(twin.sf(x))


@pytest.mark.parametrize("text", [*TWINS, *OTHERS])
def test_text_round_trips(text):
    law = ip.as_law(text)
    for again in (ip.as_law(str(law)), pickle.loads(pickle.dumps(law))):
        assert again == law
        assert (again.has_units, again.mean) == (law.has_units, approx(law.mean))


@given(st.integers(0, 10**6), st.floats(1e-3, 1e3))
def test_scaling_and_partial_moments(seed, factor):
    law = random_law(np.random.default_rng(seed), 1.0)
    assert law.scaled(factor).sf(0.83 * factor) == approx(law.sf(0.83))
    assert law.excess(0.83) - law.deficit(0.83) == approx(1 - 0.83)
    assert ip.as_law(str(law)).var == approx(law.var)


def test_units_and_means():
    assert ip.as_law("poisson(rate=100/h)").mean == approx(36)
    assert ip.as_law(" LogNormal( Mean = 3 min, SCV=4 ) ").mean == approx(180)
    assert ip.Exponential(rate="10/30min").mean == approx(180)
    assert ip.Hyperexponential(mean=2, scv=4).var == approx(16)


def test_atoms_and_infinity():
    law = ip.as_law("discrete(values=[3, 1, inf], probabilities=[0.3, 0.3, 0.4])")
    assert (law.sf(1), law.sf(1, inclusive=True), law.p_infinite) == approx((0.7, 1, 0.4))
    assert law.quantile([0.3, 0.31, 0.7]).tolist() == [1, 3, math.inf]
    assert ip.Deterministic(0.3).cdf(0.1 + 0.2, inclusive=False) == 0
    assert ip.Empirical([1, 1, 4]).excess(0.5, 2) == approx((0.25 + 0.25 + 12.25) / 3)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs scipy 1.15")
def test_newer_scipy_laws():
    law = ip.as_law(2 * stats.make_distribution(stats.gamma)(a=2))
    queue = ip.Queue("exp(mean=5)", law, stats.Uniform(a=0, b=2))
    same = ip.Queue("exp(mean=5)", "erlang(k=2, mean=4)", "uniform(low=0, high=2)")
    assert ip.solve(queue).mean_wait == approx(ip.solve(same).mean_wait, abs=4e-6)


def test_scipy_tails_and_counts():
    assert ip.as_law(stats.pareto(1.5)).mean == approx(3)
    assert ip.as_law(stats.pareto(1.5)).var == math.inf
    assert ip.as_law(stats.geom(0.5)).mean == approx(2)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("exp(mean=-1)", "mean must be positive"),
        ("gamma(shape=nan, mean=1)", "shape must be positive"),
        ("lognormel(mean=1, sigma=1)", "Did you mean 'lognormal'"),
        ("weibull(shap=1, scale=2)", "Did you mean 'shape'"),
        ("exp(2)", "go by name"),
        ("exp(mean=1, rate=1)", "exactly one of"),
        ("exp(mean=2/h)", "wrong unit"),
        ("exp(mean=2weeks)", "unknown unit"),
        ("uniform(low=1, high=2min)", "mixes"),
        ("discrete(values=[1, 2], probabilities=[0.5, 0.4])", "sum to 0.9"),
        ("phase(alpha=[1, 0], T=[[-1, 1], [1, -1]])", "never ends"),
        ("exp(mean=1", "expected"),
        ("__import__('os').getcwd()", "unknown law"),
        (2.5, r"det\(2.5\), exp\(mean=2.5\) or exp\(rate=2.5\)"),
        ("3", "bare number"),
        (stats.norm(5), "negative support"),
        (stats.gamma, "frozen"),
        pytest.param("mixture(laws=[" * 100, "nested too deeply", id="deep"),
        pytest.param("det(" + "1" * 600_000 + ")", "too long", id="long"),
    ],
)
def test_bad_laws_name_the_cause(law, message):
    with pytest.raises(ip.InputError, match=f"^service.*{message}"):
        ip.Queue("exp(mean=1)", law)


@given(
    st.lists(
        st.sampled_from(
            [
                "exp",
                "det",
                "discrete",
                "mixture",
                "phase",
                "uniform",
                "(",
                ")",
                "[",
                "]",
                ",",
                "mean=",
                "1",
                "0",
                "inf",
                "-2",
                "3s",
            ]
        ),
        max_size=14,
    )
)
def test_any_text_parses_or_is_refused(pieces):
    try:
        law = ip.as_law("".join(pieces))
    except ip.InputError as error:
        assert str(error).startswith("law: ")
    else:
        assert ip.as_law(str(law)) == law


def test_laws_are_immutable():
    with pytest.raises(AttributeError):
        ip.Exponential(mean=1).mean = 2
