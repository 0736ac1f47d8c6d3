import json

import numpy as np
import openpyxl
import pytest
from pytest import approx
from scipy import io, sparse

import impatient as ip

WEATHER = np.array([[0.9, 0.1], [0.4, 0.6]])


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("0,9;0,1\n0,4;0,6\n", [0, 1]),
        ("0.9 0.1\n2/5 3/5\n", [0, 1]),
        ("Weather\n\n,dry,wet\ndry,90%,10%\nwet,40%,60%\n", ["dry", "wet"]),
        ("from\tWet\tDry\ndry\t0.1\t0.9\nwet\t0.6\t0.4\n", ["dry", "wet"]),
        ("dry,wet\n0.9,0.1\n0.4,0.6\n", ["dry", "wet"]),
        ("dry,0.9,0.1\nwet,0.4,0.6\n", ["dry", "wet"]),
        (",0,1\n0,0.9,0.1\n1,0.4,0.6\n", ["0", "1"]),
        ("-1,1\n4,-4\n", [0, 1]),
    ],
)
def test_matrices_in_text(run, tmp_path, text, states):
    (tmp_path / "m.csv").write_text(text, "utf-16")
    found = json.loads(run("chain m.csv --format json")[1])
    assert (found["states"], found["stationary"]) == (states, approx([0.8, 0.2]))


def test_matrices_in_other_formats(run, tmp_path):
    io.mmwrite("a.mtx", sparse.coo_array(WEATHER))
    sparse.save_npz("b.npz", sparse.csr_array(WEATHER))
    np.savez("c.npz", P=WEATHER)
    for name in ("a.mtx", "b.npz", "c.npz"):
        assert ip.read_chain(name).stationary() == approx([0.8, 0.2])
    np.savez("d.npz", P=np.array([[object()]]))
    (tmp_path / "e.mtx").write_text("%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 1\n1 1 1\n")
    assert "not a valid .npz" in run("chain d.npz")[2]
    assert "past the limit" in run("chain e.mtx")[2]


@pytest.mark.parametrize(
    "text",
    [
        ",a,b\na,90,10\nb,40,60\n",
        "90 10\n40 60\n",
        ",a,b,Total\na,0.9,0.1,1\nb,0.4,0.6,1\nTotal,1.3,0.7,2\n",
        "Sum,state,a,b\n100,a,90,10\n100,b,40,60\n",
        "0.9,0.1,1\n0.4,0.6,1\n",
        ",a,b,Remarks\na,0.9,0.1,stable\nb,0.4,0.6,\nSource: survey, wave 2, table 3\n",
        ",0,1,note\n0,0.9,0.1,dry days\n1,0.4,0.6,wet days\n",
        "a,b,state\n0.9,0.1,a\n0.4,0.6,b\n",
        "0.9,0.1,a\n0.4,0.6,b\n",
        "0.9,0.1\n0.4,0.6\na,b\n",
        ",a,,b\na,0.9,,0.1\nb,0.4,,0.6\n",
        "to;from;p\na;a;0,9\nb;a;0,1\na;b;0,4\nb;b;0,6\n",
        "a a 0.9\na b 0.1\nb a 0.4\nb b 0.6\n",
        "source,target,rate\n1,2,1\n2,1,4\n",
        "from,to,count\na,a,9\na,b,1\nb,a,2\nb,b,3\nTotal,,15\n",
        "from,to,percent\na,a,90\na,b,10\nb,a,40\nb,b,60\n",
    ],
)
def test_matrices_as_they_are_published(tmp_path, text):
    (path := tmp_path / "m.csv").write_text(text)
    assert ip.read_chain(path).stationary() == approx([0.8, 0.2])


def test_rounding_is_undone_and_other_errors_are_not(run, exports, tmp_path):
    _, output, errors = run(f"chain {exports}/matrix-rounded.csv --format json")
    assert json.loads(output)["stationary"] == approx([0.29413, 0.23531, 0.47056], abs=5e-6)
    assert "rescaled" in errors
    for text in (
        "0.9,0.2\n0.4,0.6",
        "0.333,0.333,0.33\n0,1,0\n0,0,1",
        "1,1,1\n0,1,0\n0,0,1",
        "from,to,p\na,b,1\na,b,1\nb,a,1",
    ):
        (tmp_path / "m.csv").write_text(text)
        assert run("chain m.csv")[0] == 2, text


def test_a_matrix_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Weather"], [None, "dry", "wet"], ["dry", 0.9, 0.1], ["wet", 0.4, 0.6]):
        book.active.append(row)
    book.active["B3"].number_format = "0%"
    book.save(path := tmp_path / "m.xlsx")
    assert ip.read_chain(path).stationary() == approx([0.8, 0.2])


@pytest.mark.parametrize("name", ["matrix-counts.csv", "matrix-plus-signs.mtx"])
def test_exports(run, exports, name):
    found = json.loads(run(f"chain {exports}/{name} --format json")[1])
    assert found["stationary"] == approx([0.8, 0.2])
    assert ("shares" in " ".join(found["notes"])) == ("counts" in name)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.csv", "90 10\n8 12\n"),
        ("m.csv", ",a,b,n\na,45,5,50\nb,8,12,20\n"),
        ("m.csv", ",a,b,Total\na,45,5,50\nb,8,12,20\nTotal,53,17,70\n"),
        ("m.csv", "a a 45\na b 5\nb a 8\nb b 12\n"),
        ("m.mtx", "%%MatrixMarket matrix array integer general\n2 2\n+45\n8\n5\n12\n"),
    ],
)
def test_counts(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    assert ip.read_chain(path).stationary() == approx([0.8, 0.2])


@pytest.mark.parametrize("text", ["90,10\n40,55\n", "0,1\n4,0\n", ",a,b\na,0.9,0.1\nc,0.4,0.6\n"])
def test_mistyped_percentages_and_bare_rates_are_no_counts(tmp_path, text):
    (path := tmp_path / "m.csv").write_text(text)
    with pytest.raises(ip.InputError):
        ip.read_chain(path)


@pytest.mark.parametrize(
    "text",
    [
        "from,Default,A,B\nA,2,90,8\nB,10,10,80\n",
        ",A,B,Default\nA,45,4,1\nB,1,8,1\n",
        ",A,B,Default\nA,45,4,1\nB,1,8,1\nDefault,0,0,0\n",
        ",A,B,Default\nA,-0.1,0.08,0.02\nB,0.1,-0.2,0.1\n",
        ",A,B,Default,Total\nA,90%,8%,2%,100%\nB,10%,80%,10%,100%\n",
        ",A,B,Default,Paid\nA,0.9,0.08,0.02,0\nB,0.1,0.8,0.1,0\n",
        None,
    ],
)
def test_a_state_with_no_row_is_absorbing(exports, tmp_path, text):
    (path := tmp_path / "m.csv").write_text(text or (exports / "matrix-no-absorbing-row.csv").read_text())
    with pytest.warns(ip.AccuracyWarning, match="'Default'.*absorbing"):
        chain = ip.read_chain(path)
    assert chain.mean_hitting_times(["Default"])[:3] == approx([70 / 3, 50 / 3, 0])


def test_a_formula_with_no_saved_value(tmp_path):
    book = openpyxl.Workbook()
    for row in ([None, "dry", "wet", "Total"], ["dry", 0.9, 0.1, "=B2+C2"], ["wet", 0.4, 0.6, "=B3+C3"]):
        book.active.append(row)
    book.save(path := tmp_path / "m.xlsx")
    assert ip.read_chain(path).stationary() == approx([0.8, 0.2])
    book.active["C3"] = "=1-B3"
    book.save(path)
    with pytest.raises(ip.InputError, match=r"row 3, column 3.*recalculate"):
        ip.read_chain(path)


@pytest.mark.parametrize("rows", ["a,90,10,50\nb,40,60,20", "a,0.9,0.1,50\nb,0.4,0.6,20"])
def test_the_size_of_each_row_beside_its_shares_is_no_state(tmp_path, rows):
    (path := tmp_path / "survey.csv").write_text(f",a,b,n\n{rows}\n")
    assert ip.read_chain(path).stationary() == pytest.approx([0.8, 0.2])
