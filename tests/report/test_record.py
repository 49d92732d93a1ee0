import json
from importlib.resources import files
from pathlib import Path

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
