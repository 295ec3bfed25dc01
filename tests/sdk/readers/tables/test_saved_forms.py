"""However a table was saved, it gives the clean file's study or a message."""

import gzip
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hostcap
from tests.sdk.readers.samples import (
    LOAD,
    SITES,
    SOLAR,
    TIMES,
    assert_is_the_sample,
    read,
    refusal,
    write_study,
)

FRAMES = {"sites": pd.read_csv(io.StringIO(SITES)), "load": LOAD, "solar": SOLAR}
CANDIDATES = pd.DataFrame({"farm": [1.5, 0, 2.25], "Café Müller": [0.25, 2, 1]})
NAMES = ["Café Müller", "farm"]


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def binary(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def titled_workbook(frame):
    book = openpyxl.Workbook()
    book.active["B2"] = "Export of feeder 7"
    for row in [[], frame.columns, *frame.itertuples(index=False)]:
        book.active.append([None, *row])
    book.create_sheet("empty")
    return binary(book.save)


FORMS = {
    "byte-order mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: text(f).encode("utf-16-be"),
    "cp1252": lambda f: text(f).encode("cp1252"),
    "crlf": lambda f: text(f, lineterminator="\r\n"),
    "cr": lambda f: text(f, lineterminator="\r"),
    "tsv": lambda f: text(f, sep="\t"),
    "pipes": lambda f: text(f, sep="|"),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "semicolons": lambda f: text(f, sep=";"),
    "sep line": lambda f: "sep=;\n" + text(f, sep=";"),
    "all quoted": lambda f: text(f, quoting=1),
    "title": lambda f: "Feeder 7\nExported,2024-07-01\n\n" + text(f),
    "padded title": lambda f: "Feeder 7, north;;\n;;\n" + text(f, sep=";", decimal=","),
    "blank rows": lambda f: "\n" + text(f).replace("\n", "\n\n,,\n"),
    "trailing delimiters": lambda f: text(f).replace("\n", ",,\n"),
    "spaces": lambda f: text(f).replace(",", " , "),
    "remarks": lambda f: text(f.assign(Remarks=["checked"] + [""] * (len(f) - 1))),
    "look-alikes": lambda f: text(f).replace("é M", "é\u00a0M").replace("5", "\uff15"),
    "stray byte": lambda f: (
        "Überblick, größer \0\n".encode().replace(b"\0", b"\xff") + text(f).encode()
    ),
    "pandas index": lambda f: text(f, index=True),
    "reordered columns": lambda f: text(f[f.columns[::-1]]),
    "xlsx": lambda f: binary(lambda buffer: f.to_excel(buffer, index=False)),
    "titled xlsx": titled_workbook,
    "parquet": lambda f: binary(f.to_parquet),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_study_reads_the_same(tmp_path, form):
    assert_is_the_sample(read(tmp_path, **{key: FORMS[form](f) for key, f in FRAMES.items()}))


@pytest.mark.parametrize("form", FORMS)
def test_candidates_read_the_same(tmp_path, form):
    saved = FORMS[form](CANDIDATES)
    (tmp_path / "c").write_bytes(saved.encode() if isinstance(saved, str) else saved)
    assert (
        hostcap.read_candidates(tmp_path / "c", NAMES).tolist() == CANDIDATES[NAMES].values.tolist()
    )


def test_headers_in_another_case_and_with_units(tmp_path):
    sites = "Name, BUS ,Max (kW),Power Factor,Profile,Notes\nCafé Müller,2.0,2500,0.97,SÜD,x\n"
    study = read(
        tmp_path,
        sites=sites + "farm,Bus 3,4000,−0.95,West",
        load=LOAD.set_axis([" Time Stamp", "Bus 2", "bus_3 (p.u.)"], axis=1),
        solar=SOLAR.assign(west=SOLAR.west * 100).set_axis(
            ["DATE/TIME", "süd [kW/kWp]", "west (%)"], axis=1
        ),
    )
    assert_is_the_sample(study)


def test_objects_stand_in_for_files(tmp_path):
    path = write_study(tmp_path)
    by_bus = LOAD.set_index("time").rename(columns=int).rename_axis(None)
    assert_is_the_sample(hostcap.read_study(path, **FRAMES))
    assert_is_the_sample(hostcap.read_study(path, load=by_bus))
    arrays = hostcap.read_study(
        network=tmp_path / "case.m",
        sites=FRAMES["sites"].set_index("name"),
        load=np.column_stack([np.ones(4), by_bus]),
        solar={name: SOLAR[name].to_numpy() for name in ("süd", "west")},
    )
    assert_is_the_sample(arrays, dated=False)
    masked = np.ma.masked_greater([0.5, 0.5, 2, 0.5], 1)
    assert "load, row 3" in refusal(hostcap.read_study, path, load=masked)
    assert hostcap.read_candidates(np.array([[1, 2.5]]), NAMES).tolist() == [[1, 2.5]]
    assert hostcap.read_candidates(CANDIDATES, NAMES)[0].tolist() == [0.25, 1.5]


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y-%m-%dT%H:%M+02:00",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%d-%b-%y %H:%M",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M",
        "%Y%m%d:%H%M",
        "%Y%m%d%H%M",
    ],
)
def test_date_spellings(tmp_path, layout):
    assert_is_the_sample(read(tmp_path, load=LOAD.assign(time=TIMES.strftime(layout))))


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": TIMES.strftime("%d.%m.%Y"), "Time": TIMES.strftime("%H:%M")},
        {"date": TIMES.strftime("%Y-%m-%d"), "hour": TIMES.hour},
        {"Year": 2024, "Month": 6, "Day": 21, "Hour": TIMES.hour, "Minute": 0},
        {"when": TIMES},
        {"Interval ending": TIMES + pd.Timedelta(hours=1)},
        {"time": 45464 + TIMES.hour / 24},
    ],
    ids=lambda columns: "-".join(columns),
)
def test_other_time_columns(tmp_path, columns):
    load = pd.DataFrame(columns).join(LOAD[["2", "3"]])
    assert_is_the_sample(read(tmp_path, load=load, solar=SOLAR[["süd", "west"]]))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5,2\n3,4\n", [[1.5, 2], [3, 4]]),
        ("1,5;2\n3;4,25\n", [[1.5, 2], [3, 4.25]]),
        ("1.5e+00 2.0e+00\n", [[1.5, 2]]),
        ("# b,a\n1,2\n", [[2, 1]]),
        ("a (kW);b\n1.234,5;2\n", [[1.2345, 2]]),
        ('a_kW,b\n"1,234.5",2\n', [[1.2345, 2]]),
        ("a,b\nkW,MW\n1 500,2\n", [[1.5, 2]]),
        ("a;b\n1.234;2\n", "line 2: the mark in 1.234 may set off decimals or thousands"),
        ("a;b\n1,234;2\n", "line 2: the mark in 1,234"),
        ("a;b\n1,5;2\n1.234;2\n", "line 3: column 'a' is '1.234'"),
        ("a,b\n1,5,2,5\n", "has 4 cells"),
        ("1\n1,2\n3,4\n5,6\n", "line 1"),
        ("1,x\n1,2\n", "line 1"),
        ("a,b\n1,\n", "line 2: column 'b' is empty"),
        ("a,b\n1,-2\n", "line 2: the capacity of site b is negative"),
        ('a,b\n1,"2\n3,4\n', "line 2: has a misplaced quote"),
        ("a,a,b\n1,2,3\n", "site 'a' has 2 columns"),
        ("Sizes in kW\na,b\n1,2\n", "the title speaks of kW"),
    ],
)
def test_candidate_layouts(tmp_path, content, expected):
    (path := tmp_path / "c.csv").write_text(content)
    if isinstance(expected, str):
        assert expected in refusal(hostcap.read_candidates, path, ["a", "b"])
    else:
        assert hostcap.read_candidates(path, ["a", "b"]).tolist() == expected


def test_one_column_with_decimal_commas(tmp_path):
    study = read(tmp_path, load="Feeder 7\nload\n0,5\n1\n0,25\n0,75\n")
    assert study.scenarios.load["load"].tolist() == [0.5, 1, 0.25, 0.75]


def test_decimal_marks_are_not_mixed(tmp_path):
    load = text(LOAD, sep=";", decimal=",").replace("1,125", "1.125")
    assert "line 3: column '3' is '1.125'" in refusal(read, tmp_path, load=load)


def test_a_stated_decimal_mark_settles_doubt(tmp_path):
    load = "load (kW);\n1.234;\n900;\n800;\n700;\n"
    assert "decimals or thousands" in refusal(read, tmp_path, load=load)
    study = read(tmp_path, 'decimal = ","', load=load)
    assert sum(load.active_mw for load in study.feeder.loads) == pytest.approx(1.234)
    assert study.scenarios.solar["süd"][1] == 0.875


@pytest.mark.parametrize(
    ("name", "page"), [("Łódź", "cp1250"), ("Школа", "cp1251"), ("学校", "cp932")]
)
def test_other_code_pages(tmp_path, name, page):
    sites = f"name,bus,max_mw,profile\n{name},2,1,west\n".encode(page)
    assert read(tmp_path, f'encoding = "{page}"', sites=sites).sites[0].name == name
    (tmp_path / "c.csv").write_bytes(f"{name}\n1.5\n".encode(page))
    assert hostcap.read_candidates(tmp_path / "c.csv", [name]).tolist() == [[1.5]]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "inf", "1e999", "TRUE", "0.5 kW", "1_0"])
def test_a_cell_that_is_no_number_is_never_filled(tmp_path, cell):
    load = text(LOAD).replace("1.125", cell)
    assert "load.csv, line 3: column '3'" in refusal(read, tmp_path, load=load)


@pytest.mark.parametrize(("value", "problem"), [("#N/A", "an error"), ("=1+1", "a formula")])
def test_a_workbook_cell_with_no_value_is_not_a_blank(tmp_path, value, problem):
    sites = titled_workbook(FRAMES["sites"].assign(min_mw=[0, value]))
    assert re.search(f"cell G6: .* {problem}", refusal(read, tmp_path, sites=sites))


def test_a_workbook_gives_each_table_its_sheet(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "all.xlsx") as writer:
        for key, frame in FRAMES.items():
            frame.to_excel(writer, sheet_name=key.title(), index=False)
    assert_is_the_sample(hostcap.read_study(write_study(tmp_path), **dict.fromkeys(FRAMES, book)))
    assert "needs one sheet named 'candidates'" in refusal(hostcap.read_candidates, book, NAMES)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("16,22\n5,0.1\n", [[0.1, 5]]),
        ("Plan for 2030\n\n16,22\n5,0.1\n", [[0.1, 5]]),
        ("0.1,5\n16,22\n", [[0.1, 5], [16, 22]]),
        ("16,0.5\n", [[16, 0.5]]),
        ("16.0,22.0\n5,0.1\n", None),
        ("16,23\n5,0.1\n", None),
    ],
)
def test_sites_named_by_numbers_are_never_read_as_capacities(tmp_path, content, expected):
    (path := tmp_path / "c.csv").write_text(content)
    if expected is None:
        assert "capacities or a header" in refusal(hostcap.read_candidates, path, ["22", "16"])
    else:
        assert hostcap.read_candidates(path, ["22", "16"]).tolist() == expected
