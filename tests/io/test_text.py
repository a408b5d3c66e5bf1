"""Tables as people save them."""

import gzip

import numpy as np
import pytest

import photontrack as pt
from photontrack.io import lines

CLEAN = "t [s],x [µm],y [µm]\n0.5,1234.5,-2.25\n1.5,3,4.125\n"
HEADER, FIRST, SECOND = CLEAN.splitlines()

FORMS = {
    "semicolons": CLEAN.replace(",", ";"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal comma": CLEAN.replace(",", "\t").replace(".", ","),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "comma and space": CLEAN.replace(",", ", "),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "upper case": CLEAN.upper(),
    "titles": "Cell 4, dish 2\nExposure,10,gain,300\n\n" + CLEAN,
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "unit row": f"t,x,y\ns,(µm),[µm]\n{FIRST}\n{SECOND}\n",
    "blank rows": f"{HEADER}\n\n{FIRST}\n,,\n  \n# pause\n{SECOND}\n,,\n",
    "trailing separator": f"{HEADER}\n{FIRST},\n{SECOND},\n",
    "quoted decimal comma": f'{HEADER}\n"0,5","1234,5","-2,25"\n"1,5",3,"4,125"\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "signs": CLEAN.replace("-", "−").replace(",3,", ",+3,"),
    "quoted twice": f'"t [s],""x [µm]"",""y [µm]"""\n{FIRST}\n{SECOND}\n',
    "labels with #": f"label,{HEADER}\n#1,{FIRST}\n#2,{SECOND}\n",
    "cell of two lines": f'{HEADER},note\n{FIRST},"a,\nb"\n{SECOND},c\n',
    "other order": "y [µm],,t [s],x [µm]\n-2.25,a,0.5,1234.5\n4.125,b,1.5,3\n",
}


def assert_clean(path):
    events = pt.read(path)
    assert events.t.tolist() == [0.5, 1.5]
    assert events.positions.tolist() == [[1234.5, -2.25], [3, 4.125]]
    assert events.notes == ()


@pytest.mark.parametrize("block", [1, 1000])
@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, monkeypatch, form, block):
    monkeypatch.setattr(lines, "_BLOCK", block)
    (tmp_path / "a.csv").write_bytes(FORMS[form].encode())
    assert_clean(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings(tmp_path, encoding):
    (tmp_path / "a.csv").write_bytes(CLEAN.encode(encoding))
    assert_clean(tmp_path / "a.csv")


def test_gzip(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert_clean(tmp_path / "a.csv.gz")


def test_no_header_loses_no_row(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[1, 2, 3], [4, 5, 6]])
    options = {"length_unit": "um", "time_unit": "s"}
    events = pt.read(tmp_path / "a.txt", columns="t=column1,x=column2,y=column3", **options)
    assert events.t.tolist() == [1, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{HEADER}\n", "no rows"),
        (f"{HEADER}\n1,,\n", "No row is left"),
        (f"{CLEAN}2,oops,1\n", "row 3 of the data, 'x .µm.' is 'oops'"),
        (f"{CLEAN}{CLEAN}", "row 3 of the data"),
        (f'{CLEAN}2,"1,5",1\n', "is '1,5'"),
        (f"{CLEAN}2,1,5,1,5\n", "Line 4 has 5 cell"),
        (f"{HEADER}\n{FIRST}\n1,2\n{SECOND}\n", "Line 3 has 2 cell"),
        (f'{HEADER},note\n{FIRST},a\n{SECOND},"open\n{SECOND},b\n', "mark in line 3"),
        ("t [s]\tx [nm]\ty [nm]\n1\t1,234\t5,678\n", "decimals or thousands"),
        ("t [s];x [nm];y [nm]\n0,5;1,25;2\n1,5;1.25;2\n", "is '1.25'"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.read(tmp_path / "a.csv")


def test_a_cut_off_last_line_is_set_aside(tmp_path):
    (tmp_path / "a.csv").write_text(f"{CLEAN}2.5,12", encoding="utf-8")
    events = pt.read(tmp_path / "a.csv")
    assert len(events) == 2
    assert "last line (4)" in events.notes[0]


def test_a_fault_far_down_has_the_right_line(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK", 500)
    rows = [f"{k},1,2" for k in range(3000)]
    rows[100], rows[2500] = "", "1,2,3,4"
    (tmp_path / "a.csv").write_text("\n".join([HEADER, *rows]), encoding="utf-8")
    with pytest.raises(pt.PhotonTrackError, match="Line 2,502 "):
        pt.read(tmp_path / "a.csv")


@pytest.mark.parametrize("rows", [200, 100_000])
def test_the_limit(tmp_path, monkeypatch, rows):
    monkeypatch.setattr("photontrack.data.events.MAX_EVENTS", 100)
    (tmp_path / "a.csv").write_text(f"{HEADER}\n" + "1,2,3\n" * rows, encoding="utf-8")
    reports = []
    with pytest.raises(pt.PhotonTrackError, match="the limit is 100 events"):
        pt.read(tmp_path / "a.csv", progress=lambda *report: reports.append(report))
    assert rows == 200 or not reports
