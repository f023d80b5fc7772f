import json
import os
import subprocess
import sys

from tests.support.paths import ROOT


def test_a_wheel_carries_the_migrations_the_demo_case_and_the_report(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", "dist", ROOT], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", "site", *tmp_path.glob("dist/*.whl")], check=True)

    def installed(*words):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *words], env=environment, check=True, capture_output=True, text=True
        ).stdout

    demo = installed("-c", "from clearing.case.tables.sources import demo_folder; print(demo_folder())").strip()
    assert demo.startswith(str(tmp_path / "site"))
    assert json.loads(installed("site/bin/clearing", "run", demo, "--gap", "0.05", "--json"))["savings"] > 0
    installed("site/bin/clearing", "report", "--out", "report.html")
    assert "Settlement of two-area" in (tmp_path / "report.html").read_text(encoding="utf-8")
