import pytest

from tests.clients.web.visiting import OTHER_HOST, SAMPLE, TIMEOUT_MS, TOKEN, running
from tests.support import needs
from tests.support.serving import Server

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--deny-permission-prompts",
    "--use-fake-device-for-media-stream",
    f"--use-file-for-fake-audio-capture={SAMPLE}",
    f"--host-resolver-rules=MAP {OTHER_HOST} 127.0.0.1",
]


@pytest.fixture(scope="session")
def chromium():
    needs.module("playwright.sync_api")
    return needs.program("chromium", "chromium-browser", "google-chrome")


# Playwright runs an event loop in this thread, which must be gone before other folders' tests start their own.
@pytest.fixture(scope="module")
def browser(chromium):
    api = needs.module("playwright.sync_api")
    api.expect.set_options(timeout=TIMEOUT_MS)
    with (
        api.sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS) as it,
    ):
        yield it


@pytest.fixture
def page(browser):
    """A fresh tab. An uncaught error in it fails the test."""
    with browser.new_context(viewport={"width": 1100, "height": 760}) as context:
        context.set_default_timeout(TIMEOUT_MS)
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors


@pytest.fixture(scope="session")
def open_server(chromium):
    with Server("--allowed-hosts", OTHER_HOST) as server:
        yield server


@pytest.fixture
def server(open_server):
    return running(open_server)


@pytest.fixture(scope="session")
def token_server(chromium):
    with Server(env={"STREAMFRONT_TOKEN": TOKEN}) as server:
        yield server
