import os
from pathlib import Path

import pytest

import bayes_reserve as br
from tests.processes import python


def failing(monkeypatch, error):
    def fit(*arguments):
        raise error

    monkeypatch.setattr(br.PoissonGamma, "fit", fit)


@pytest.mark.parametrize(
    ("error", "expected", "message"),
    [
        (MemoryError(), 2, "ran out of memory"),
        (KeyboardInterrupt(), 130, "Interrupted."),
        (ZeroDivisionError("two\nlines"), 3, "Unexpected error (ZeroDivisionError: two lines)"),
        (EOFError(), 3, "Unexpected error (EOFError"),
    ],
)
def test_each_way_of_stopping_has_its_code_and_one_message(
    run, monkeypatch, error, expected, message
):
    failing(monkeypatch, error)
    code, out, err = run("fit wuthrich_merz")
    assert (code, out, err.count("\n")) == (expected, "", 1)
    assert message in err


def test_the_variable_that_an_unexpected_error_names_gives_its_traceback(run, monkeypatch):
    failing(monkeypatch, ZeroDivisionError())
    setting = next(word for word in run("fit wuthrich_merz")[2].split() if "=" in word)
    monkeypatch.setenv(*setting.split("="))
    assert "in fit\n" in run("fit wuthrich_merz")[2]


@pytest.mark.parametrize("program", ["-m bayes_reserve", "bin/bayes-reserve"])
@pytest.mark.parametrize(
    ("numpy", "code", "message"),
    [
        ("import signal; signal.raise_signal(signal.SIGINT)", 130, "Interrupted."),
        ("raise MemoryError", 2, "ran out of memory"),
        ("raise ImportError('broken')", 3, "Unexpected error"),
    ],
)
def test_start_up_is_covered_too(tmp_path, program, numpy, code, message):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/bayes-reserve").write_text("from bayes_reserve.cli import main; main()")
    for folder in (tmp_path, tmp_path / "bin"):
        (folder / "numpy.py").write_text(numpy)
    done = python(*program.split(), "fit", "wuthrich_merz", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (code, 1)
    assert message in done.stderr


def test_a_script_that_imports_the_package_keeps_its_own_handlers():
    script = """import signal, sys
before = signal.getsignal(signal.SIGINT), sys.excepthook
import bayes_reserve
assert before == (signal.getsignal(signal.SIGINT), sys.excepthook)"""
    assert python("-c", script, "bayes-reserve").returncode == 0


def test_a_closed_pipe_is_no_failed_check_and_loses_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    line = "-m bayes_reserve fit wuthrich_merz -o r.csv"
    done = python(*line.split(), cwd=tmp_path, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "Wrote r.csv\n")
    assert "Total" in Path(tmp_path, "r.csv").read_text()
