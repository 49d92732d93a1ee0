import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayes_reserve as br
from bayes_reserve.portfolios.correlation import nearest_valid, stated
from tests.support import close

NAMES = ["a", "b", "é"]
MATRIX = np.array([[1, 0.5, -0.25], [0.5, 1, 0.125], [-0.25, 0.125, 1]])
IMPOSSIBLE = pd.DataFrame([[1, 0.9, -0.6], [0.9, 1, 0.7], [-0.6, 0.7, 1]], NAMES, NAMES)


def read(tmp_path, text, names=NAMES):
    (tmp_path / "m.csv").write_text(text, "utf-8")
    return stated(tmp_path / "m.csv", names, False)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,é\na,1,0.5,-0.25\nb,0.5,1,0.125\né,-0.25,0.125,1\n",
        "Correlations\n\n;;é;b;a\n;b;0,125;1;0,5\n;a;-0,25;0,5;1\n;é;1;0,125;-0,25\nSource: the board\n",
        "line,A,B,É\na,100%\nb,50%,100%\né,-25%,12.5%,100%\n",
        unicodedata.normalize("NFD", "a,line,b,é\n,a,0.5,(0.25)\n,b,,0.125\n,é,,\n"),
    ],
    ids=["plain", "titled and reordered", "lower half", "upper half"],
)
def test_files_as_people_write_them(tmp_path, text):
    close(read(tmp_path, text).matrix, MATRIX)


def test_a_workbook_with_codes_for_names(tmp_path):
    pd.DataFrame(MATRIX, [1, 2, 3], [1, 2, 3]).to_excel(tmp_path / "m.xlsx")
    close(stated(tmp_path / "m.xlsx", ["3", "2", "1"], False).matrix, MATRIX[::-1, ::-1])


def test_a_segment_of_the_matrix_that_the_total_lacks_is_a_warning():
    chosen = stated(pd.DataFrame(MATRIX, NAMES, NAMES), ["é", "a"], False)
    close(chosen.matrix[0, 1], -0.25)
    assert [(n.severity, "from b in" in n) for n in chosen.notes] == [("warning", True)]


@pytest.mark.parametrize(
    ("text", "message", "mended"),
    [
        (",a,b\na,1,0.5\nb,0.4,1", 'row "a", column "b" is 0.5, but 0.4', ("0.4", "0.5")),
        (",a,b\na,0.9,0.5\nb,0.5,1", "with itself is 1", ("0.9", "1")),
        (",a,b\na,1, \nb,,1", 'row "a", column "b" is empty', (" ", "0.5")),
        (",a,b\na,1,50\nb,,1", "at most 1, not 50", ("50", "50%")),
        (",a,b\na,1,half\nb,,1", 'row 2, column "b": "half" is not', ("half", "0.5")),
        (",a,b\na,1,0,5\nb,,1", 'row 2: "5" has no segment', ("0,5", "0.5")),
        (",a,c\na,1,0.5\nb,0.5,1", "no column for b", ("c", "b")),
        (",a,b\na,1,0.5\nb,0.5,1\nb,0.3,1", "two rows for b", ("\nb,0.3,1", "")),
        ("1,0.5\n0.5,1", "needs the segments' names", ("1,0.5\n", ",a,b\na,1,0.5\nb,")),
    ],
)
def test_a_bad_file_is_refused_and_the_remedy_works(tmp_path, text, message, mended):
    with pytest.raises(br.ReservingError, match=message):
        read(tmp_path, text, ["a", "b"])
    close(read(tmp_path, text.replace(*mended), ["a", "b"]).matrix[0, 1], 0.5)


def test_the_nearest_matrix_is_the_one_that_an_optimizer_finds():
    def matrix(x):
        rows = x.reshape(3, 3) / np.linalg.norm(x.reshape(3, 3), axis=1, keepdims=True)
        return rows @ rows.T

    given = IMPOSSIBLE.to_numpy()
    best = optimize.minimize(
        lambda x: ((matrix(x) - given) ** 2).sum(), np.eye(3).ravel(), tol=1e-10
    )
    close(nearest_valid(given), matrix(best.x), atol=1e-5)


def test_an_impossible_matrix_is_refused_with_one_that_works():
    with pytest.raises(br.ReservingError, match=r"impossible.*nearest=True") as refusal:
        stated(IMPOSSIBLE, NAMES, False)
    offered = {}
    for a, b, value in re.findall(r"(\w) with (\w) (-?\d\.\d+)", str(refusal.value)):
        offered.setdefault(a, {})[b] = float(value)
    accepted = stated(IMPOSSIBLE, NAMES, True)
    close(stated(offered, NAMES, False).matrix, accepted.matrix, atol=2e-4)
    assert accepted.notes[0].severity == "warning"


def test_an_impossible_number_is_refused_with_one_that_works():
    with pytest.raises(br.ReservingError, match=r"nearest valid one, -0\.333333\."):
        stated(-0.5, list("abcd"), False)
    close(
        stated(-0.333333, list("abcd"), False).matrix,
        stated(-0.5, list("abcd"), True).matrix,
        atol=1e-6,
    )


def test_a_workbook_of_several_matrices_is_refused_until_one_is_alone(tmp_path):
    frame = pd.DataFrame(MATRIX, NAMES, NAMES)
    with pd.ExcelWriter(tmp_path / "m.xlsx") as book:
        for name in ("old", "new"):
            frame.to_excel(book, sheet_name=name)
    with pytest.raises(br.ReservingError, match=r"old and new\. Save the matrix alone"):
        stated(tmp_path / "m.xlsx", NAMES, False)
    close(read(tmp_path, frame.to_csv()).matrix, MATRIX)
