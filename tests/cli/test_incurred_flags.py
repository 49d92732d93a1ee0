import json
from pathlib import Path

import pytest

import bayes_reserve as br


@pytest.fixture
def expected(run, wm):
    paid = wm.to_frame(cumulative=True)
    (0.5 * wm.to_frame()).to_csv("case.csv")
    (paid + 0.5 * wm.to_frame()).to_csv("reported.csv")
    return br.read_triangle("paid.csv", cumulative=True, case_reserves="case.csv").fingerprint()


@pytest.mark.parametrize(
    "flag",
    ["--incurred reported.csv", "--case-reserves case.csv", "--incurred {file='reported.csv'}"],
)
def test_a_flag_reads_a_second_file_and_replaces_that_of_a_study(run, expected, flag):
    Path("old").mkdir()
    data = '[data]\nfile = "../paid.csv"\ncumulative = true\nincurred = "gone.csv"\n'
    Path("old/study.toml").write_text(data + '[model]\nname = "odp"\n')
    for source in ("paid.csv --cumulative", "old/study.toml"):
        code, out, _ = run(f"fit {source} {flag} --format json")
        assert (code, json.loads(out)["data"]["sha256"]) == (0, expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--incurred reported.csv --out reported.csv", "it is the input"),
        ("--incurred {file='reported.csv'} --out reported.csv", "it is the input"),
        ("--incurred reported.csv --case-reserves case.csv", "not both"),
        ("--incurred {file=reported.csv}", "not a table of options"),
    ],
)
def test_mistakes_are_refused(run, expected, flags, message):
    code, _, err = run(f"fit paid.csv --cumulative {flags}")
    assert code == 2
    assert message in " ".join(err.split())
