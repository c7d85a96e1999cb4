"""What the sections share: running programs, making inputs and recording figures."""
import sys
from pathlib import Path

# The suites' `support` package starts daemons.
sys.path.append(str(Path(__file__).resolve().parents[2] / "suites"))
