import io
import math
import zipfile

import numpy as np
import openpyxl
import pytest

from impatient import InputError, Rows
from impatient.model.output import spreadsheet
from impatient.model.output.sheet_labels import number_format


def written(rows):
    rows.to_excel(stream := io.BytesIO())
    return stream


def cells(rows):
    return list(openpyxl.load_workbook(written(rows))["table"].iter_rows())


@pytest.mark.parametrize("text", ["=1+1", "#N/A", "+1", "@SUM(A1)", "007", "9:00", " <b>&amp; ", "a\nb", "客服😀"])
def test_text_stays_text(text):
    rows = Rows([{f"{text}": text}])
    assert [(cell.value, cell.data_type) for (cell,) in cells(rows)] == [(text, "s")] * 2
    assert b"<f>" not in zipfile.ZipFile(written(rows)).read("xl/worksheets/sheet1.xml")


def test_text_that_a_cell_cannot_hold():
    _, (controls, long, wide) = cells(Rows([{"a": "a\0b\x1bc\ud800d\uffffe", "b": "x" * 40_000, "c": "😀" * 20_000}]))
    assert controls.value == "a b c d e"
    for cell in (long, wide):
        assert cell.value.endswith("holds no more]")
        assert 32_760 < len(cell.value.encode("utf-16-le")) / 2 <= 32_767


def test_text_that_looks_like_an_escape_is_escaped():
    book = zipfile.ZipFile(written(Rows([{"a": "_x0041_"}])))
    assert any(b"_x005F_x0041_" in book.read(name) for name in book.namelist())


def test_numbers_are_numbers():
    values = [1 / 3, np.float64(2.5), np.int64(7), math.inf, -math.inf, math.nan, None, np.True_]
    _, row = cells(Rows([dict(zip("abcdefgh", values))]))
    expected = [pytest.approx(1 / 3, rel=1e-15), 2.5, 7, "infinite", "-infinite", None, None, "yes"]
    assert [cell.value for cell in row] == expected


@pytest.mark.parametrize(("has_units", "unit"), [(True, " (s)"), (False, "")])
def test_headings_and_formats(has_units, unit):
    rows = Rows([{"on_duty_loss_probability": 0.25, "classes.a_b.mean_wait": 3.0, "mean_wait_error": 1e-9}])
    sheet = openpyxl.load_workbook(written(rows.as_sheet(has_units))).active
    header, row = sheet.iter_rows()
    headings = ["share lost with those on duty", f"a_b: mean wait{unit}", f"error of mean wait{unit}"]
    assert [cell.value for cell in header] == headings
    assert [cell.number_format for cell in row] == ["0.00%", "#,##0.00", "0.0E+00"]
    assert sheet.freeze_panes == "A2"
    assert 11 < sheet.column_dimensions["A"].width < 30


def test_a_listing_is_labelled_by_row():
    _, *rows = cells(Rows([{"name": "shrinkage", "value": 0.3}, {"name": "shift_length", "value": 8}]))
    found = [(name.value, value.value, value.number_format) for name, value in rows]
    assert found == [("shrinkage", 0.3, "0.00%"), ("shift length", 8, "General")]


@pytest.mark.parametrize(
    ("share", "expected"), [(0, "0.00%"), (1, "0.00%"), (2e-5, "0.0000%"), (0.99998, "0.0000%"), (1e-30, "0.0E+00")]
)
def test_a_share_never_reads_as_none_or_all(share, expected):
    assert number_format("percentage", share) == expected


def test_empty_rows_keep_their_notes():
    book = openpyxl.load_workbook(written(Rows([], "a title", ["a note"])))
    assert [list(sheet.values) for sheet in book] == [[], [("note",), ("a title",), ("a note",)]]


def test_a_file_is_replaced_only_when_complete(tmp_path, monkeypatch):
    def fail(sheets, file):
        file.write(b"half")
        raise OSError("disk full")

    (path := tmp_path / "plan.xlsx").write_text("old")
    monkeypatch.setattr(spreadsheet, "_save", fail)
    with pytest.raises(OSError, match="disk full"):
        Rows([{"a": 1}]).to_excel(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_refusals(tmp_path, monkeypatch):
    rows = Rows([{"a": 1}])
    for target, message in [(tmp_path / "a.csv", "end in .xlsx"), (io.StringIO(), "binary stream"), (None, "a path")]:
        with pytest.raises(InputError, match=message):
            rows.to_excel(target)
    with pytest.raises(InputError, match="past a sheet's limit"):
        Rows([dict.fromkeys(map(str, range(20_000)))]).to_excel(tmp_path / "a.xlsx")
    monkeypatch.setattr(spreadsheet, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        rows.to_excel(tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())
