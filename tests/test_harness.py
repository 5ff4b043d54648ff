import sys

import pytest

from benchmarks.harness import measure


def test_peak_memory_is_the_commands_own():
    # This process has imported torch, so its own peak is well above 0.1 GB.
    assert measure([sys.executable, "-c", "pass"])["gigabytes"] < 0.1
    assert 0.19 < measure([sys.executable, "-c", "b'x' * 200_000_000"])["gigabytes"] < 0.3


def test_a_failed_command_gives_no_figures():
    with pytest.raises(SystemExit, match="status 3"):
        measure([sys.executable, "-c", "raise SystemExit(3)"])
