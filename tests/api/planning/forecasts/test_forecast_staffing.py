"""The arguments of `staff_forecast`."""

import inspect

import pytest

import impatient as ip

FORECAST = {"calls": [30, 50], "aht": [180, 180], "agents": [9, 14]}


@pytest.mark.parametrize("function", [ip.staff_forecast, ip.fit])
def test_no_default_is_a_disguised_value(function):
    defaults = [each.default for each in inspect.signature(function).parameters.values()]
    assert {type(each) for each in defaults} <= {type, type(None), str, float, int, bool}
    assert inspect.signature(function).parameters["unit"].default is None


def test_a_day_has_a_looser_default_tolerance():
    def plan(**options):
        return list(ip.staff_forecast(FORECAST, interval=600, patience="det(2min)", carry_over=True, **options))

    assert plan() == plan(tol=None) == plan(tol=1e-4) != plan(tol=1e-3)


def test_a_unit_that_is_given_is_not_called_assumed():
    notes = [" ".join(ip.staff_forecast(FORECAST, interval="1h", unit=unit).notes) for unit in (None, "s")]
    assert ["in s (assumed)" in text for text in notes] == [True, False]
