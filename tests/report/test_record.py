import json
from importlib.resources import files
from pathlib import Path

import pytest

import bayes_reserve as br
from bayes_reserve.validation import record
from bayes_reserve.validation.answers import answers
from benchmarks import backtest

RECORD = json.loads(files("bayes_reserve.validation").joinpath("record.json").read_text("utf-8"))
COLUMNS = {"cases": "Cases", "ks": "KS", "cover_50": "50% cover", "cover_90": "90% cover", "above_99.5": "Above 99.5%", "crps": "CRPS"}  # fmt: skip


def test_the_packaged_record_is_the_manuals_table():
    manual = (Path(__file__).parents[2] / "docs/backtest.md").read_text("utf-8")
    lines = manual.split("<!-- whole -->")[1].split("<!--")[0].strip().splitlines()
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    table = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    scored = {label: row for model in RECORD["models"].values() for label, row in model.items()}
    assert table.keys() - scored.keys() <= {"CSR"}  # which is not in the package
    for label, row in scored.items():
        assert {k: row[k] for k in COLUMNS} == {
            k: float(table[label][c]) for k, c in COLUMNS.items()
        }


@pytest.fixture
def scored(monkeypatch):
    """Give ADR a made-up record of 180 triangles."""

    def give(**scores):
        row = RECORD["models"]["adr"]["ADR"] | {"cases": 180, "cover_90_by_size": None} | scores
        monkeypatch.setattr(
            record, "_packaged", lambda: {"source": "", "models": {"adr": {"ADR": row}}}
        )

    return give


def stated(model, triangle):
    validation = br.validate(model, triangle, seed=1, engines=["closed"])
    (finding,) = (each for each in validation.findings if each.topic == "back-test record")
    return finding, answers(validation)["range"]


@pytest.mark.parametrize(
    ("scores", "outcome"),
    [
        # The binomial standard error is 2.2 points, and 3.9 in each third.
        ({"cover_90": 80.0}, record.NARROW),
        ({"cover_90": 87.0}, record.HELD),
        ({"cover_90": 98.0}, record.WIDE),
        ({"cover_90": 88.0, "cover_90_by_size": [77.0, 87.0, 100.0]}, record.UNEVEN),
        ({"cover_90": 89.0, "cover_90_by_size": [85.0, 89.0, 93.0]}, record.HELD),
    ],
)
def test_a_range_has_held_only_if_chance_explains_its_misses(scored, wm, scores, outcome):
    scored(**scores)
    assert record.Record.of(br.ADR().fit(wm)).outcome == outcome


def test_ranges_that_were_too_narrow_are_a_warning(scored, wm):
    scored(cover_90=63.0)
    finding, answer = stated(br.ADR(), wm)
    assert finding.severity == answer.severity == "warning"
    assert "held 63.0%" in finding.text
    assert "carry over" not in finding.text


def test_a_good_record_does_not_vouch_for_other_settings(scored, wm):
    scored(cover_90=90.0)
    assert stated(br.ADR(), wm)[0].severity == "pass"
    finding, answer = stated(br.ADR(variances="reml"), wm.excluding(cells=(1, 1)))
    assert finding.severity == answer.severity == "note"
    assert "estimator of the variances" in finding.text
    assert "has exclusions" in finding.text


def test_the_record_is_that_of_the_engine_or_says_that_it_is_not(wm):
    assert record.Record.of(br.PoissonGamma().fit(wm)).scores["engine"] == "closed"
    assert record.Record.of(br.ODP().bootstrap(wm, 50, seed=1)).differences == ()


def test_another_engines_record_is_named_as_such(scored, wm):
    scored(engine="bootstrap")
    assert "for the bootstrap, and this is the closed form" in str(
        record.Record.of(br.ADR().fit(wm))
    )


def test_a_model_without_a_record_says_so(scored, wm):
    scored()
    finding, answer = stated(br.CapeCod(), wm)
    assert "Cape Cod has no back-test record" in finding.text
    assert answer.verdict == "Not known"


@pytest.mark.parametrize(
    ("model", "scored_as"), [(br.ADR(), "ADR"), (br.Dynamic(), "Dynamic, paid")]
)
def test_the_report_says_how_the_record_was_scored(model, scored_as, wm):
    page = br.validate(model, wm, seed=1, engines=["closed"]).to_html()
    assert f"was read as a lognormal for the {backtest.MODELS[scored_as].lognormal}" in page
