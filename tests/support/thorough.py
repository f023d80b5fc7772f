"""`make thorough` runs every seed and every step of the long property tests. The usual run takes a sample, for time."""

import os

THOROUGH = bool(os.environ.get("CLEARING_THOROUGH"))


def every(stride):
    """How far apart the steps are that a long test tries."""
    return 1 if THOROUGH else stride


def sample(cases, count):
    return list(cases) if THOROUGH else list(cases)[:count]
