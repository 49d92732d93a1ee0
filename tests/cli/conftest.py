import sys

import pytest

from bayes_reserve.cli import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path, wm):
    monkeypatch.chdir(tmp_path)
    wm.to_frame(cumulative=True).assign(prior_ultimate=wm.prior_ultimate).to_csv("paid.csv")

    def running(line):
        monkeypatch.setattr(sys, "argv", ["bayes-reserve", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return running
