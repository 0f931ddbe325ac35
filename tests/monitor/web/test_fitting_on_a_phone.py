from playwright.sync_api import expect
from support.bluez import BlueZ
from support.brokers import eventually, free_port, listening
from support.commands import Command
from support.radios import Muse, worn_muse


def test_at_bedtime_the_page_opens_the_head_and_follows_an_electrode(phone, recordings, tmp_path):
    muse = Muse(worn_muse(recordings))
    worn = muse.eeg.copy()
    muse.eeg[0] = 0
    muse.on = False
    port = free_port()
    flags = ("--headless", "--measures", "pe", "--web", port, "--listen", f"127.0.0.1:{free_port()}")
    with BlueZ(muse) as bluez, Command("watch", "--headset", "muse", *flags, **bluez.environment):
        eventually(lambda: listening(port))
        page = phone(f"http://127.0.0.1:{port}/")
        expect(page.locator("#bed")).to_have_text("bed-1", timeout=60_000)
        muse.on = True
        expect(page.locator("#head .warning text", has_text="TP9")).to_be_visible(timeout=60_000)
        expect(page.locator("#fit-advice")).to_contain_text("TP9: A flat line. Check the electrode")
        page.screenshot(path=tmp_path / "fitting.png")
        muse.eeg = worn
        expect(page.locator("#head .good text", has_text="TP9")).to_be_visible(timeout=60_000)
        muse.on = False
        expect(page.locator("#fitting")).to_be_hidden(timeout=60_000)
