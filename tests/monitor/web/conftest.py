import shutil

import pytest
from playwright.sync_api import sync_playwright
from support.needs import need


@pytest.fixture
def phone():
    """Opens an address in Chromium at a phone's size. It may load nothing from elsewhere, and log no error."""
    program = shutil.which("chromium")
    need(program, "Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        errors, asked = [], []

        def opened(address, **more):
            size = {"width": 390, "height": 844}
            context = browser.new_context(viewport=size, is_mobile=True, ignore_https_errors=True, **more)
            context.set_default_timeout(60_000)
            context.on("weberror", lambda error: errors.append(error.error))
            context.on("request", lambda request: asked.append(request.url))
            page = context.new_page()
            page.on("dialog", lambda dialog: dialog.accept())
            page.goto(address)
            return page

        yield opened
        browser.close()
    assert errors == []
    assert [url for url in asked if "//127.0.0.1:" not in url and not url.startswith(("data:", "file:"))] == []
