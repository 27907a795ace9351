import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from georel.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("GEOREL_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real surveys are not part of the project; set GEOREL_DATA to their folder")
    return folder.resolve()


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
    folder = tmp_path_factory.mktemp("demo")
    subprocess.run([sys.executable, "-m", "georel", "demo", folder], check=True, capture_output=True)
    return folder
