import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from georel.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
if os.environ.get("PYTEST_XDIST_WORKER"):  # the tests fill the cores already
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("GEOREL_DATA", ROOT.parent / "shared" / "data")).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def real_data():
    if not DATA.is_dir():
        pytest.skip("the real surveys are not part of the project; set GEOREL_DATA to their folder")
    return DATA


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs a command, and gives its exit status and all that it printed."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["georel", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code or 0, printed.out + printed.err

    return call


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """Made once for all the test processes, each of which gets a copy."""
    base = tmp_path_factory.getbasetemp()
    made = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "made-demo"
    with FileLock(f"{made}.lock"):
        if not made.exists():
            every_core = {name: value for name, value in os.environ.items() if name != "LOKY_MAX_CPU_COUNT"}
            subprocess.run(
                [sys.executable, "-m", "georel", "demo", made], check=True, capture_output=True, env=every_core
            )
    return shutil.copytree(made, base / "demo")
