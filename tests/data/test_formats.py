"""Every other format gives the table that the CSV gives."""

import gzip
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from ceqte import InputError, limits, read_data
from ceqte.columns.numbers import as_numbers

FILES = Path(__file__).parent / "files"
TABLE = pd.DataFrame(
    {"wage": [1234.5, 7.125, np.nan], "college": [1, 0, 1], "region": ["Côte est", "Nord", "Sud"]}
)
CSV = TABLE.to_csv(index=False)


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return path


def write_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    for name, cells in sheets.items():
        sheet = workbook.create_sheet(name)
        for address, value in cells.items():
            sheet[address] = value
    workbook.save(path)
    return path


WRITERS = {
    "old.dta": lambda path: TABLE.to_stata(path, write_index=False, version=114),
    "new.dta": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "t.sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "t.zsav": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "t.xpt": lambda path: pyreadstat.write_xport(TABLE, path),
    "t.sas7bdat": lambda path: shutil.copy(FILES / "wages.sas7bdat", path),
    "t.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "t.parquet": TABLE.to_parquet,
    "t.rds": lambda path: shutil.copy(FILES / "wages.rds", path),
    "t.RData": lambda path: shutil.copy(FILES / "wages.RData", path),
    "t.csv.gz": lambda path: TABLE.to_csv(path, index=False),
    "t.zip": lambda path: write_zip(
        path, {"a/t.csv": CSV, "README.txt": "", "__MACOSX/._t.csv": ""}
    ),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    path = tmp_path / f"é {request.param}"
    WRITERS[request.param](path)
    return path


def test_every_format_gives_the_same_table(saved):
    frame = read_data(saved)
    frame["college"] = as_numbers(frame.college, "college")
    assert_frame_equal(frame, TABLE.astype({"college": float}))
    json.dumps(frame.attrs)
    assert read_data(saved, ["REGION", "wage"]).iloc[1].to_dict() == {
        "REGION": "Nord",
        "wage": 7.125,
    }


def test_a_truncated_file_is_refused(saved):
    whole = saved.read_bytes()
    for size in (len(whole) // 2 + 1, len(whole) - 41):
        saved.write_bytes(whole[:size])
        with pytest.raises(InputError, match="cut short"):
            read_data(saved)


def test_the_limit_on_rows_holds_in_every_format(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="more than 2 rows"):
        read_data(saved)


def test_the_limit_on_values_counts_the_columns_loaded(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 5)
    assert len(read_data(saved, ["wage"])) == 3
    with pytest.raises(InputError, match="limit of 5 values"):
        read_data(saved)


def test_a_mislabelled_file_is_refused(tmp_path):
    (tmp_path / "text.dta").write_text(CSV, encoding="utf-8")
    with pytest.raises(InputError, match=r"\.dta stands for Stata files"):
        read_data(tmp_path / "text.dta")
    TABLE.to_stata(tmp_path / "stata.csv")
    with pytest.raises(InputError, match="contents are in Stata format"):
        read_data(tmp_path / "stata.csv")
    assert len(read_data((tmp_path / "stata.csv").rename(tmp_path / "no extension"))) == 3


def test_stata_labels_leave_numbers_alone(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"wage": [5.5, 99.0, "a", "z"], "job": [1, 2, 3, 1]}),
        tmp_path / "t.dta",
        column_labels={"wage": "Hourly wage"},
        variable_value_labels={"wage": {99: "99 or more"}, "job": {1: "other", 2: "other"}},
        missing_user_values={"wage": ["a", "z"]},
    )
    frame = read_data(tmp_path / "t.dta", ["WAGE", "job"])
    assert frame.fillna(-1).to_dict("list") == {"WAGE": [5.5, 99, -1, -1], "job": [1, 2, 3, 1]}
    assert frame.attrs == {
        "labels": {"WAGE": "Hourly wage"},
        "value_labels": {"WAGE": {"99": "99 or more"}, "job": {"1": "other", "2": "other"}},
    }


def test_single_precision_is_widened_and_its_codes_still_match(tmp_path):
    pd.DataFrame({"x": np.float32([0.1, 999.9])}).to_stata(tmp_path / "t.dta")
    x = read_data(tmp_path / "t.dta", missing=[999.9]).x
    assert x.dtype == np.float64
    assert x.dropna().tolist() == [float(np.float32(0.1))]


def test_spss_user_missing_codes_are_missing(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"x": [1, 9, 98], "sex": ["m", "?", "f"]}),
        tmp_path / "t.sav",
        missing_ranges={"x": [9, {"lo": 97, "hi": 99}], "sex": ["?"]},
    )
    assert read_data(tmp_path / "t.sav").isna().to_dict("list") == {
        "x": [False, True, True],
        "sex": [False, True, False],
    }


def test_r_columns_of_every_kind():
    kinds = read_data(FILES / "two.rda", sheet="kinds")
    assert list(kinds["size"].cat.categories) == ["small", "large"]
    assert kinds.attrs["value_labels"] == {"answer": {"1": "yes", "2": "no"}}
    assert kinds.astype(object).fillna("NA").to_dict("list") == {
        "id": [1, 2, 3],
        "count": [5, "NA", 7],
        "flag": [1, "NA", 0],
        "text": ["a", "NA", "b"],
        "size": ["small", "NA", "large"],
        "answer": [1, "NA", "NA"],
        "big": [3, 0, 12],
        "scaled": [-1, 0, 1],
        "nested": ["NA"] * 3,
    }


def test_an_r_factor_stays_a_factor_and_labels_are_kept():
    wages = read_data(FILES / "wages.rds")
    assert isinstance(wages.college.dtype, pd.CategoricalDtype)
    assert wages.attrs["labels"] == {"wage": "Hourly wage"}


def test_several_data_frames_need_a_choice():
    with pytest.raises(InputError, match=r"'wages', 'kinds'. Name one with `sheet`"):
        read_data(FILES / "two.rda")


def test_a_sheet_with_a_title_gaps_and_numbers_typed_as_text(tmp_path):
    cells = {"C2": "Wages", "C4": "wage", "D4": 2020, "C5": "$1,234.50", "D5": 1, "C7": 1.234}
    path = write_workbook(tmp_path / "t.xlsx", notes={"A1": "Read me"}, data=cells | {"D7": "NA"})
    assert read_data(path).fillna(0).to_dict("list") == {"wage": [1234.5, 1.234], "2020": [1, 0]}


def test_several_sheets_of_data_need_a_choice(tmp_path):
    cells = {"A1": "x", "B1": "y", "A2": 1, "A3": 2}
    path = write_workbook(tmp_path / "t.xlsx", men=cells, women=cells | {"A2": 5})
    assert read_data(path, sheet="Women").x.tolist() == [5, 2]
    with pytest.raises(InputError, match="more than one sheet: 'men', 'women'"):
        read_data(path)
    with pytest.raises(InputError, match="Did you mean 'women'"):
        read_data(path, sheet="woman")


def test_several_archived_files_need_a_choice(tmp_path):
    path = write_zip(tmp_path / "t.zip", {"a/x.csv": "x\n1", "b/x.csv": "x\n2", "y.csv": "x\n3"})
    assert read_data(path, member="b/x.csv").x[0] == 2
    assert read_data(path, member="Y.csv").x[0] == 3
    for member in (None, "x.csv"):
        with pytest.raises(InputError, match="Name one with `member`"):
            read_data(path, member=member)


def test_small_files_that_would_fill_the_memory_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_WHOLE_FILE_BYTES", 2**22)
    rows = b"x,y\n" + b"1,1\n" * 2**20
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(rows))
    pd.DataFrame({"x": ["long " * 1000] * 1000}).to_parquet(tmp_path / "t.parquet")
    for path, message in [
        (tmp_path / "t.csv.gz", "100 times its size"),
        (write_zip(tmp_path / "t.zip", {"t.csv": rows}), "100 times its size"),
        (write_zip(tmp_path / "a.xlsx", {"xl/workbook.xml": rows[: 2**21]}), "100 times its size"),
        (write_workbook(tmp_path / "b.xlsx", s={"A1": "x", "XFD1048576": 1}), "row 1,048,576"),
        (tmp_path / "t.parquet", "the limit for this format"),
        (FILES / "endless.rds", "more than 20,000,000 rows"),
    ]:
        with pytest.raises(InputError, match=message):
            read_data(path)
