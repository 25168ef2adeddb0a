"""The browser and C compiler that some tests need. Run as a module, this prepares the browser and ANDES."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from playwright.sync_api import Error, sync_playwright

from spatialregret.power.engine import empty_system, running_andes

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
COMPILERS = ("cc", "gcc", "clang")

DOWNLOAD = [sys.executable, "-m", "playwright", "install", "--only-shell", "chromium"]
DOWNLOAD_SECONDS = 300
# Give up soon on a silent network, and leave the browsers of other projects in the shared cache.
DOWNLOAD_SETTINGS = {"PLAYWRIGHT_DOWNLOAD_CONNECTION_TIMEOUT": "4000", "PLAYWRIGHT_SKIP_BROWSER_GC": "1"}


class MissingToolError(Exception):
    """The message is the reason to skip a test."""


@contextmanager
def chromium():
    """The first browser that opens a temporary file, which a snap cannot: the path's, then Playwright's."""
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        probe = Path(folder, "probe.html")
        probe.write_text("<p>probe</p>")
        for path in [*filter(None, map(shutil.which, BROWSERS)), None]:
            try:
                browser = playwright.chromium.launch(executable_path=path)
                browser.new_page(offline=True).goto(probe.as_uri())
            except Error:
                continue
            yield browser
            return
    raise MissingToolError(
        "No Chromium starts here. Install it with your system's packages, or with "
        "`playwright install --with-deps chromium`."
    )


@cache
def c_compiler():
    """The first compiler that builds a library. One may be a mere stub, or lack the C headers."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.c").write_text("#include <string.h>\nint probe;\n")
        for path in filter(None, map(shutil.which, COMPILERS)):
            build = [path, "-shared", "-fPIC", "probe.c", "-o", "probe.so"]
            if subprocess.run(build, cwd=folder, capture_output=True).returncode == 0:
                return path
    raise MissingToolError("No C compiler works here. Install gcc or clang, with the C library's headers.")


def has_chromium():
    try:
        with chromium():
            return True
    except MissingToolError:
        return False


def fetch_chromium():
    """Download Playwright's browser if none starts. That needs no privileges, and may fail."""
    if has_chromium():
        return
    print("No Chromium was found. Trying to download one, for the tests of the report.", flush=True)
    try:
        subprocess.run(
            DOWNLOAD,
            env=DOWNLOAD_SETTINGS | dict(os.environ),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=DOWNLOAD_SECONDS,
            check=True,
        )
    except subprocess.SubprocessError:
        print("The download failed, so those tests will be skipped.")


if __name__ == "__main__":
    fetch_chromium()
    with running_andes("ANDES cannot generate its code"):  # once, before the workers could race for it
        empty_system()
