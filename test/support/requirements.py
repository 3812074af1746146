import os

import pytest


def missing(reason):
    """Skip for want of something that CI installs. In CI, that is a failure."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason, allow_module_level=True)
