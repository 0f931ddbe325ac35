import os

import pytest


def need(present, what_is_missing):
    """Skip for want of something outside the project, except in CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("ENTROWATCH_REQUIRE_ALL") else pytest.skip)(what_is_missing)
