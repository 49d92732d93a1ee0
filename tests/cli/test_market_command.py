import json
import re

import pandas as pd
import pytest

import bayes_reserve as br
from benchmarks import schedule_p

READING = "--cumulative --value CumPaidLoss --exposure EarnedPremNet --incurred Reported"


@pytest.fixture
def line(run):
    rows = schedule_p.cohort(schedule_p.complete(schedule_p.rows().query("LOB == 'ppauto'")))
    rows = rows[rows["GRCODE"].isin(sorted(set(rows["GRCODE"]))[:6])].query(
        "DevelopmentYear <= 2007"
    )
    columns = ["GRCODE", "AccidentYear", "DevelopmentLag", "CumPaidLoss", "EarnedPremNet"]
    table = rows[columns].assign(Reported=rows["IncurredLosses"] - rows["BulkLoss"])
    table.to_csv("line.csv", index=False)
    table[table["GRCODE"] == table["GRCODE"].max()].to_csv("ours.csv", index=False)
    code, out, _ = run(f"market line.csv {READING} --by GRCODE --out line.json")
    assert (code, out.splitlines()[0]) == (0, "Market of 6 triangles, valued at 2007")
    return schedule_p.segments(rows)


def test_a_saved_market_serves_the_other_commands(run, line):
    market, ours = br.Market.fit(line), line[max(line)]
    for name, model in (("dynamic", br.Dynamic(market=market)), ("adr", br.ADR(pattern=market))):
        out = run(f"fit ours.csv {READING} --model {name} --market line.json --format json")[1]
        assert json.loads(out)["summary"][-1]["reserve"] == pytest.approx(model.fit(ours).reserve)
    assert "share" in run("show line.json")[1]
    assert run(f"backtest ours.csv {READING} --model odp,dynamic --market line.json")[0] == 0
    assert run(f"fit ours.csv {READING} --model dynamic --market line.json --table sources")[0] == 0


def test_refusals(run, line):
    for command, message in [
        (f"fit ours.csv {READING} --model odp --market line.json", "market"),
        (f"fit ours.csv {READING} --model dynamic --market ours.csv", "not a saved market"),
        (f"fit ours.csv {READING} --model dynamic --market line.json -o line.json", "the input"),
        (f"market ours.csv {READING}", "--by"),
    ]:
        code, _, error = run(command)
        assert code == 2
        assert message in error


def test_a_company_that_cannot_be_read_is_named_wherever_the_market_goes(run, line):
    table = pd.read_csv("line.csv")
    pd.concat([table, table[3:4]]).to_csv("line.csv", index=False)  # a cell given twice
    code, out, error = run(f"market line.csv {READING} --by GRCODE --out short.json")
    assert (code, out.splitlines()[0]) == (0, "Market of 5 triangles, valued at 2007")
    assert f"leaves out {min(line)[1]}," in error
    (doubt,) = (each for each in br.load("short.json").notes if "made no triangle" in each)
    assert doubt in br.Dynamic(market=br.load("short.json")).fit(line[max(line)]).warnings


def test_a_market_that_cannot_be_written_is_kept_elsewhere(run, line, monkeypatch, tmp_path):
    (folder := tmp_path / "gone").mkdir()
    fit = br.Market.fit
    monkeypatch.setattr(br.Market, "fit", lambda triangles: (folder.rmdir(), fit(triangles))[1])
    code, out, err = run(f"market line.csv {READING} --by GRCODE --out gone/line.json")
    assert code and out.startswith("Market of 6 triangles")
    assert br.load(re.search(r"A copy is in (\S+)\.", err)[1]) == br.load("line.json")
