"""Series and matrices in CSV files, as spreadsheets save them."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spec.specs import assert_same, cart, changed, refusal

KEY = "scenario.reference.position"


def reference(folder, text, source="r.csv", encoding="utf-8"):
    (folder / "r.csv").write_bytes(text.encode(encoding))
    return cart({KEY: source}, folder).scenario.references[:, 0].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "step,position\n0,1.5\n2,-1200.25\n",
        "0,1.5\n2,-1200.25",
        "Climb profile;;\r\n;;\r\nStep;Position [m];\r\n0;1,5;\r\n;;\r\n\r\n2;-1.200,25;\r\n;;\r\n",
        "sep=;\nZeit (s);Sollwert\n0;1,5\n1,0;−1\xa0200,25\n",
        'Run,7\n\ntime,speed,position,note\n0,9,1.5,"a; b"\n0.75,9,"-1,200.25",up\n',
        '"time","position"\n"0","1,5"\n"1","-1200,25"\n',
        "time\tposition\nms\tm\n0\t1,5\n1000\t-1200,25\n",
        "t/min;position\n0;1.5\n0.016667;-1'200.25\n",
        "# time position\n0.0e+00 1.5e+00\n1.0e+00   -1.20025e+03\n",
        ",step,position\n0,0,1.5\n1,2,-1200.25\n",
        "step;position;speed\n0;1,5;0\n1;;3\n2;-1200,25;\n",
        "position\n1,5\n1,5\n-1200,25\n",
        'step,"position\n(m)"\n0,1.5\n2,-1200.25\n',
        "2024-05-01\n1.5\n1.5\n-1200.25\n",
        "speed;position\n1;1,5\n2;1,5\n3;-1200,25\n",
        "phase,position\nhold,1.5\nhold,1.5\nsink,-1200.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_reference(tmp_path, text, encoding):
    assert reference(tmp_path, text, encoding=encoding) == [1.5, 1.5] + [-1200.25] * 4


@pytest.mark.parametrize(("first", "value"), [("40", 40), ("1,05", 1.05), ("-0,5", -0.5)])
def test_one_line_can_show_that_commas_are_decimal(tmp_path, first, value):
    assert reference(tmp_path, f"Sollwert\n{first}\n\n2,5\n") == [value] + [2.5] * 5


def test_a_column_is_picked_by_its_heading(tmp_path):
    text = "step;Höhe (m);b\n1;2;3\n"
    assert reference(tmp_path, text, "r.csv:Höhe", "cp1252") == [0] + [2] * 5
    assert reference(tmp_path, text, "r.csv:b", "cp1252") == [0] + [3] * 5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("step,position\n0,1\n1,#DIV/0!\n", "line 3, column 2, '#DIV/0!' is not a number"),
        ("position\n#N/A\n1\n", "line 2, column 1"),
        ("position\n4O\n1\n", "line 2, column 1"),
        ("step,position\nstart,1\n1,2\n", "line 2, column 1"),
        ("step,position\n0,1\nTotal,1\n", "line 3, column 1"),
        ("step;position\n0;1,5\n1;2.5\n", "another decimal mark"),
        ("step;position\n0;1.200\n", "Write 1200 or 1.2000"),
        ("step\tposition\n0\t1,200\n", "Write 1200 or 1,2000"),
        ("step,position\n0,1,5\n1,2,5\n", "more columns than headings"),
        ("Sollwert\n1,5\n2,5\n", "one number or two"),
        ("Zeit;position\n0;1\n10;2\n", "may count steps or seconds"),
        ("0;1\n0,5;2\n", "head the column `time`"),
        ("time,position\n1,1\n0,2\n", "line 3, a row cannot begin at 0"),
        ("time (d),position\n0,1\n", "s, ms, min or h"),
        ("step,a,positon\n0,1,2\n", "Did you mean 'positon'?"),
        ("step,speed\n0,1\n", "no column of numbers headed 'position'"),
        ("step,position,other\n0,,1\n", "no column of numbers headed 'position'"),
        ("position,position\n0,1\n", "2 columns headed"),
        ("1,2,3\n", "Add a row of headings"),
        ("step,position\n", "holds no numbers"),
        ('step,position,note\n0,1,"up\n1,2,\n2,3,\n', "quote"),
    ],
)
def test_a_reference_that_could_be_misread_is_refused(tmp_path, text, words):
    (tmp_path / "r.csv").write_text(text, encoding="utf-8")
    message = refusal(changed({KEY: "r.csv"}), tmp_path)
    assert f"{KEY}: " in message and "r.csv" in message and words in message


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("A", "1,0.5\n0,0.9\n"),
        ("A", "Plant;\n\n1;0,5;\n0;0,9;\n;;\n"),
        ("A", ",position,speed\nposition,1,0.5\nspeed,0,0.9\n"),
        ("A", ",0,1\n0,1,0.5\n1,0,0.9\n"),
        ("A", "% from MATLAB\n   1.0e+00   5.0e-01\n   0.0e+00   9.0e-01\n"),
        ("B", "0.125\n0.5\n"),
        ("B", "0,125\n0,5\n"),
        ("B", "0,125;0,5"),
    ],
)
def test_a_matrix(tmp_path, key, text):
    (tmp_path / "my data").mkdir()
    (tmp_path / "my data" / "m.CSV").write_text(text)
    assert_same(cart({f"model.{key}": r"my data\m.CSV"}, tmp_path), cart())


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    values=st.lists(st.floats(-1e6, 1e6).map(lambda v: f"{v:,.4f}"), min_size=6, max_size=6),
    locale=st.sampled_from([",.", ",.,", ";,", ";,.", ";,\u202f", ";.'", "\t,", "\t.", ",,"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Plan, 2nd; draft", "", ""], ["", "", ""]]]),
    gap=st.integers(0, 6),
)
def test_any_locale_gives_the_same_numbers(tmp_path_factory, values, locale, quoting, title, gap):
    marks = str.maketrans({".": locale[1], ",": locale[2:]})
    rows = [[f"{k / 2}".translate(marks), v.translate(marks), "ok"] for k, v in enumerate(values)]
    rows.insert(gap, ["", "", ""])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=locale[0], quoting=quoting)
    writer.writerows([*title, ["time", "position", "note"], *rows])
    found = reference(tmp_path_factory.getbasetemp(), text.getvalue())
    assert np.array_equal(found, [float(v.replace(",", "")) for v in values])
