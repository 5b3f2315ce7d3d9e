import os

import pytest

from tests.browser import is_installed, open_browser


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("browser")


@pytest.fixture(scope="session")
def browser(downloads):
    """Without a browser its tests are skipped, except in CI."""
    if not is_installed():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium and chromedriver are not on the PATH")
    with open_browser(downloads) as session:
        yield session
