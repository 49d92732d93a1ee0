import io
import json
import re
import sys
from dataclasses import replace

import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.cli import main
from bayes_reserve.common.notes import note, warning
from tests.processes import python
from tests.support import simulated

DOUBT = warning("fit", "ψ is <far> from the data.")
REMARK = note("units", "Amounts are in francs.")


@pytest.fixture
def doubted(monkeypatch):
    """ODP warns about every triangle but the simulated one of seed 0."""
    fit, sound = br.ODP.fit, simulated(0)[0].incremental[0, 0]

    def fitting(self, triangle):
        notes = (REMARK,) if triangle.incremental[0, 0] == sound else (REMARK, DOUBT)
        return replace(fit(self, triangle), notes=notes)

    monkeypatch.setattr(br.ODP, "fit", fitting)


def test_warnings_come_first_and_the_table_says_that_it_has_them(run, doubted):
    code, out, err = run("fit wuthrich_merz --model odp -o r.nc")
    assert (code, err) == (0, f"Wrote r.nc\nWarning: {DOUBT}\nNote: {REMARK}\n")
    assert re.search(r"\nTotal .*\nWarning: these figures carry 1 warning \(fit\)", out)
    assert run("show r.nc")[1:] == (out, err.removeprefix("Wrote r.nc\n"))


def test_a_table_without_warnings_claims_none(run):
    assert "Warning" not in run("fit wuthrich_merz --model odp")[1]


def test_results_show_and_export_warnings_as_warnings(doubted, wm, tmp_path):
    fit = br.ODP().fit(wm)
    assert repr(fit).endswith(f"\nWarning: {DOUBT}\nNote: {REMARK}")
    assert re.search(
        r"Warning:</strong> ψ is &lt;far&gt;[^<]*</p><ul><li>Amounts[^<]*</li></ul>",
        fit._repr_html_(),
    )
    content, rows = json.loads(fit.to_json()), [{"topic": "fit", "text": DOUBT}]
    assert (content["notes"], content["warnings"]) == ([REMARK, DOUBT], rows)
    fit.to_excel(tmp_path / "r.xlsx")
    sheets = pd.read_excel(tmp_path / "r.xlsx", None, engine="openpyxl")
    assert sheets["warnings"].to_dict("records") == rows
    assert sheets["about"].query("item == 'notes'")["value"].tolist() == [REMARK, DOUBT]


def test_each_segment_shows_its_own_warnings_also_when_resumed(run, doubted):
    frames = {name: simulated(k)[0].to_frame().stack().dropna() for k, name in enumerate("abc")}
    pd.concat(frames, names=["book"]).rename("paid").to_csv("long.csv")
    line = "fit long.csv --incremental --by book --model odp --checkpoint done"
    _, out, err = run(f"{line} -o r.csv -o r.json -o r.xlsx")
    assert [row.split()[0] for row in out.splitlines() if row.endswith(" fit")] == ["b", "c"]
    assert f"Warning: odp on b and c: {DOUBT}\nNote: " in err
    resumed = json.loads(run(f"{line} --format json")[1])
    assert resumed["warnings"] == [{"topic": "fit", "text": f"odp on b and c: {DOUBT}"}]
    for table in (
        pd.read_csv("r.csv"),
        pd.read_excel("r.xlsx", "summary", engine="openpyxl"),
        pd.DataFrame(resumed["summary"]),
    ):
        assert table["warnings"].fillna("").tolist() == ["", DOUBT, DOUBT]


def test_a_back_test_keeps_each_predictions_warnings(doubted, wm):
    result = br.backtest(br.ODP(), wm, seed=1)
    assert result.table["warnings"].tolist() == [DOUBT] * 3
    assert "3 of 3 predictions carry warnings" in result.warnings[0]


def test_the_flags_that_the_samplers_warning_names_make_it_go(run):
    line = "fit wuthrich_merz --engine bayes --format json"
    warnings = json.loads(run(f"{line} --draws 20 --tune 20 --target-accept 0.6")[1])["warnings"]
    (text,) = [each["text"] for each in warnings if each["topic"] == "sampler"]
    higher = {"--draws": 2000, "--tune": 1000, "--target-accept": 0.97}
    assert re.findall(r"--[a-z-]+", text) == list(higher)
    flags = " ".join(f"{flag} {value}" for flag, value in higher.items())
    assert json.loads(run(f"{line} {flags}")[1])["warnings"] == []


def test_a_script_prints_results_notes_and_tables_on_a_cp1252_console():
    script = """import bayes_reserve as br
fit = br.PoissonGamma(calendar=False, cv_calendar=0.1).fit(br.datasets.load("wuthrich_merz"))
print(fit, *fit.notes, fit.summary().rename(columns={"paid": "ψ é 日"}))"""
    done = python(
        "-c", script, env={"PYTHONIOENCODING": "cp1252", "PYTHONUTF8": "1"}, encoding="cp1252"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("the lambda given") == 2
    assert "psi é \\u65e5" in done.stdout


@pytest.mark.parametrize(
    ("form", "encoding", "word"),
    [("table", "cp1252", "psi"), ("json", "utf-8", "ψ"), (None, "cp1252", "psi")],
)
def test_text_is_spelled_out_for_cp1252_and_data_stay_utf_8(
    doubted, wm, monkeypatch, form, encoding, word
):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    if form is None:
        print(br.ODP().fit(wm))
    else:
        if form == "table":
            monkeypatch.setattr(sys, "stderr", console)
        monkeypatch.setattr(sys, "argv", f"b fit wuthrich_merz --model odp --format {form}".split())
        with pytest.raises(SystemExit, match="0"):
            main()
    assert f"{word} is <far>" in console.buffer.getvalue().decode(encoding)
