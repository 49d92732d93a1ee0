import os
import shutil

import pytest

from tests.processes import ROOT, python

KERNEL = """from hlik.base import ZERO_VARIANCE
from hlik.refit.compiling import compiled
@compiled
def probe():
    return ZERO_VARIANCE
"""
RUN = "from hlik.refit.probe import probe; print(probe(), len(probe.stats.cache_hits))"


@pytest.fixture
def installed(tmp_path):
    """A copy of hlik with one more kernel, which compiles quickly."""
    shutil.copytree(ROOT / "hlik", tmp_path / "hlik", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "hlik/refit/probe.py").write_text(KERNEL)
    return tmp_path


def run(folder, script=RUN, **env):
    done = python("-B", "-c", script, cwd=folder, env={"NUMBA_CACHE_DIR": "", **env})
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_cache_is_used_until_any_source_file_changes(installed):
    value, hits = run(installed)
    assert (hits, run(installed)) == ("0", [value, "1"])
    base, cache = installed / "hlik/base.py", installed / "hlik/refit/__pycache__"
    dates, files = base.stat(), len(list(cache.iterdir()))
    base.write_text(base.read_text("utf-8") + "ZERO_VARIANCE = 0.5\n", "utf-8")
    os.utime(base, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    assert run(installed) == ["0.5", "0"]
    assert len(list(cache.iterdir())) == files


def test_code_from_two_releases_is_not_cached(installed):
    run(installed, f"import hlik.refit; open('hlik/base.py', 'a').write('#'); {RUN}")
    assert not list(installed.rglob("*.nbc"))


def test_kernels_run_with_nowhere_to_write(installed):
    # A file in place of each folder stops an administrator too.
    for place in ("hlik/refit/__pycache__", "home"):
        (installed / place).touch()
    home = str(installed / "home")
    script = f"import hlik.refit.dispersions; {RUN}"
    assert run(installed, script, HOME=home, XDG_CACHE_HOME=home)[1] == "0"
