import pytest

from tests.support.browser import Page, firefox
from tests.support.service import Deployment


@pytest.fixture(scope="session")
def other_browser():
    with firefox() as own:
        yield own


@pytest.fixture(scope="session")
def prefixed(tmp_path_factory):
    """The page's tests share this, in the xdist group "page"."""
    with Deployment(tmp_path_factory.mktemp("page"), root_path="/statistics", log_level="DEBUG", worker_slots=1) as own:
        yield own


@pytest.fixture
def agency(prefixed):
    with prefixed.agency() as client:
        yield client


@pytest.fixture
def page(request, prefixed, agency):
    """In Chromium, unless the test is `in_each_browser`."""
    return Page(request.getfixturevalue(getattr(request, "param", "browser")), f"{prefixed.url}/statistics", agency.key)
