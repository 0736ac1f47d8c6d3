import pytest
from pytest import approx

import impatient as ip
from impatient import InputError
from impatient.tables import list_tables, table, whitt


def misses(name):
    return [(row["kind"], row["quantity"]) for row in table(name) if not row["agrees"]]


def test_table_one():
    published = table("cosmetatos-prastacos-1")
    assert [(cell["rho"], cell["m"]) for cell in published if not cell["agrees"]] == [(0.3, 3), (0.4, 4)]
    assert "43 of 45" in published.format()
    assert sum(not cell["agrees"] for cell in table("cosmetatos-prastacos-1-eq11")) == 27
    assert max(abs(cell["computed"]) for cell in table("cosmetatos-prastacos-1-one-root")) < 0.02


def test_worked_example():
    rows = table("cosmetatos-prastacos-example")
    assert [row["formula"] for row in rows] == approx([7, 0.06, 3.22, 2.9787, 617 / 9], abs=1e-4)
    assert rows[3]["chain"] == approx(2.9823, abs=1e-4)


def test_whitts_tables_show_their_disagreements():
    assert misses("whitt-1") == [("approximation", name) for name in ("P(W=0)", "Var(W|S)", "Var(W|A)")]
    assert misses("whitt-2") == [("approximation", "P(W=0)"), ("simulation", "P(W<=0.2|A)")]
    assert misses("whitt-3") == [("simulation", "E[N]"), ("exact", "P(W<=0.2|S)")]
    assert misses("whitt-5") == []
    assert "printed 113.3, computed 113.394" in table("whitt-3").format()


def test_simulated_columns(monkeypatch):
    monkeypatch.setattr(whitt, "RUNS", 4)
    monkeypatch.setattr(whitt, "CUSTOMERS", 400_000)
    rows = [row for row in table("whitt-7") if row["method"] == "simulation"]
    assert {row["service"] for row in rows} == {"det(1)"}
    computed = [row for row in table("whitt-7") if "rational fit" in row["method"]]
    assert len(rows) == len(computed) == 13
    assert all(
        abs(row["computed"] - row["printed"]) < 2 * row["half_width"] + 0.005 * row["printed"] for row in computed
    )
    assert all(
        abs(row["computed"] - row["printed"]) < 2 * (row["our_half_width"] + row["half_width"]) + 0.005 * row["printed"]
        for row in rows
    )


def test_names():
    assert len(list_tables()) == 9
    with pytest.raises(InputError, match="Did you mean 'whitt-"):
        table("whit-1")


def test_whitts_rooms(monkeypatch):

    queue = ip.Queue("poisson(rate=102)", "exp(mean=1)", "exp(mean=4)", 100)
    monkeypatch.setattr(whitt, "_ROOM", 10)
    figures = whitt._recomputed.__wrapped__(queue).figures
    law = ip.chains.phase_chain(queue, 10).queue_length_law
    mean = law @ range(11)
    assert (figures["E[Q]"], figures["Var(Q)"]) == approx((mean, law @ [(n - mean) ** 2 for n in range(11)]))
