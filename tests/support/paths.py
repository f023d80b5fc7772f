from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CASES, CHECKS = ROOT / "cases", ROOT / "tests" / "checks"
