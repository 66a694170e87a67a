"""Headless Chromium, and an explorer for it to look at."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        yield browser


@contextmanager
def exploring(spec, *flags):
    """Gives the address of a real `compartmentc explore`."""
    command = [sys.executable, "-m", "compartmentc", "explore", str(spec), "--no-browser", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.kill()


def settle(page):
    """Until the last change is drawn. Playwright's `wait_for_function` would need `eval`, which the page forbids."""
    page.locator("body:not(.busy) #summary tr").first.wait_for(timeout=120_000)
