import json
import re
import resource
import tempfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.cli.ahead import TABLES
from tests.processes import python, unprivileged
from tests.support import simulated

BOOTSTRAP = "fit wuthrich_merz --model adr --engine bootstrap -n 50"
BY = "long.csv --incremental --by book --model adr"


@pytest.fixture
def no_work(monkeypatch, run):
    frames = {k: simulated(k)[0].to_frame().stack().dropna() for k in range(2)}
    pd.concat(frames, names=["book"]).rename("paid").to_csv("long.csv")

    def started(*arguments, **options):
        pytest.fail("The long work began.")

    monkeypatch.setattr(br.Candidate, "run", started)
    monkeypatch.setattr(br.Study, "validate", started)
    monkeypatch.setattr(br.Study, "run_sensitivity", started)


@pytest.fixture
def shared(run, monkeypatch):
    """A working folder that any user can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        run(f"{BOOTSTRAP} -o warm.csv")
        with monkeypatch.context() as patch:
            patch.chdir(name)
            yield Path(name)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{BOOTSTRAP} --table quantile", 'Did you mean "quantiles"'),
        (f"{BOOTSTRAP} --table parameters", "Unknown table"),
        (f"{BOOTSTRAP} --cost-of-capital 6", "0.06 for 6%"),
        ("fit wuthrich_merz --model drift --table one-year", "no closed engine"),
        (f"fit {BY} --table sumary", "Unknown table"),
        (f"fit {BY} --engine bootstrap -n 1", "at least 2"),
        (f"fit {BY} --engine bootstrap --method nonsense", "Unknown bootstrap method"),
        (f"fit {BY} --engine bayes --dispersions estimated", "Unknown dispersions"),
        (f"backtest {BY} --table case", "Unknown table"),
        ("sensitivity wuthrich_merz --table scenario", "Unknown table"),
        ("validate wuthrich_merz --draws 1", "at least 10"),
        ("validate wuthrich_merz --capital -1", "The capital"),
    ],
)
def test_mistakes_are_refused_before_the_work(no_work, run, line, message):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize("engine", ["bootstrap", "re-reserving", "bayes"])
def test_no_table_that_a_run_would_give_is_refused_beforehand(run, engine):
    out = run(f"fit wuthrich_merz --engine {engine} -n 20 --draws 20 --format json")[1]
    tables = {k for k, v in json.loads(out).items() if isinstance(v, list)} - {"notes", "warnings"}
    assert {"summary", "quantiles"} <= tables <= set(TABLES[engine])


def test_a_table_that_this_run_turns_out_to_lack_does_not_lose_the_run(run):
    line = "fit wuthrich_merz --model odp --engine bootstrap --method residual -n 50"
    code, out, err = run(f"{line} --table msep-statistics -o r.nc")
    assert code == 2
    assert "no msep_statistics table" in err
    assert f"{br.load('r.nc').reserve:,.0f}" in out


@pytest.mark.parametrize("mode", [0o555, 0o000], ids=["unwritable", "cannot be entered"])
@pytest.mark.parametrize(
    "line",
    [
        f"{BOOTSTRAP} -o shut/r.csv",
        "validate wuthrich_merz -o shut/r.html",
        "backtest wuthrich_merz --checkpoint shut",
    ],
)
def test_a_shut_folder_is_refused_before_the_work(shared, no_work, run, line, mode):
    Path("shut").mkdir(mode)
    with unprivileged():
        code, out, err = run(line)
    assert (code, out) == (2, "")
    assert re.search("no permission to write in the folder .*shut|not readable", err)


def test_an_input_in_a_folder_that_cannot_be_entered_gets_one_message(shared, run):
    Path("shut").mkdir(0)
    with unprivileged():
        code, out, err = run("fit shut/paid.csv --cumulative")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "shut/paid.csv" in err


def test_a_read_only_file_is_kept_and_another_name_works(run):
    signed = Path("signed.csv")
    signed.write_text("signed")
    signed.chmod(0o444)
    code, out, err = run("fit wuthrich_merz -o signed.csv")
    assert (code, out, signed.read_text()) == (2, "", "signed")
    assert "read-only. Choose another name" in err
    assert run("fit wuthrich_merz -o other.csv")[0] == 0


@pytest.fixture
def opened_in_excel(monkeypatch):
    """Windows refuses to rename over a file that was opened while the work went on."""
    replace = Path.replace

    def refusing(self, target):
        if Path(target).name == "r.xlsx":
            raise PermissionError(13, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)


def copy_in(message):
    return Path(re.search(r"A copy is in (\S+)\.", message)[1])


def test_a_late_failure_prints_the_result_keeps_a_copy_and_writes_the_rest(run, opened_in_excel):
    code, out, err = run(f"{BOOTSTRAP} -o r.xlsx -o r.nc")
    reserve = br.load("r.nc").reserve
    assert (code, err.count("Error:")) == (2, 1)
    assert f"{reserve:,.0f}" in out
    assert pd.read_excel(copy_in(err), engine="openpyxl")["reserve"].iloc[-1] == pytest.approx(
        reserve
    )


def test_a_validation_keeps_a_copy_too(run, opened_in_excel):
    code, _, err = run("validate wuthrich_merz --model odp --engines closed -o r.xlsx")
    assert code == 2
    assert "checks" in openpyxl.load_workbook(copy_in(err)).sheetnames


def test_the_copy_goes_to_a_temporary_folder_if_its_own_has_gone(run, monkeypatch, tmp_path):
    (share := tmp_path / "share").mkdir()
    bootstrap = br.ADR.bootstrap
    monkeypatch.setattr(br.ADR, "bootstrap", lambda *a, **k: share.rmdir() or bootstrap(*a, **k))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    code, out, err = run(f"{BOOTSTRAP} -o share/r.nc")
    assert code == 2
    assert f"{br.load(copy_in(err)).reserve:,.0f}" in out


def test_a_full_disk_gets_one_message_and_leaves_the_old_files(tmp_path):
    for name in ("r.nc", "r.xlsx"):
        (tmp_path / name).write_text("old")
    line = "-B -m bayes_reserve fit wuthrich_merz -o r.nc -o r.xlsx"
    done = python(
        *line.split(),
        cwd=tmp_path,
        env={"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)),
    )
    (message,) = [
        line for line in done.stderr.splitlines() if not line.startswith(("Note", "Warn"))
    ]
    assert (done.returncode, message.count("File too large")) == (2, 2)
    assert "6,735,458" in done.stdout
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"r.nc": "old", "r.xlsx": "old"}


def test_power_scaling_asks_for_the_posterior_that_it_needs(run):
    line = "sensitivity wuthrich_merz --grid psi_scale=1.1 --draws 50 --table power-scaling"
    code, out, err = run(f"{line} --no-posterior")
    assert (code, out) == (2, "")
    assert "give --posterior" in err
    assert "likelihood" in run(f"{line} --posterior")[1]
