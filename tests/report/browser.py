"""Opening a page in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--enable-logging=stderr",
    "--window-size=1400,1000",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
_HELPERS = """
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((element) => element.textContent);
const send = (element, type) => element.dispatchEvent(new Event(type, {bubbles: true}));
const answer = (value) => document.body.append(html("pre", {id: "answer"}, JSON.stringify(value)));
"""


def rendered(path):
    """The document once its scripts have run. Fails on anything in the console, such as a blocked load."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    command = [browser, *_FLAGS, f"--user-data-dir={path.parent / 'profile'}", "--dump-dom", path.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=200, check=True)
    assert [line for line in done.stderr.splitlines() if ":CONSOLE" in line] == []
    return done.stdout


def driven(path, script):
    """What a script that acts on the page passes to `answer`. The page's ban on other scripts is lifted."""
    text = re.sub("<meta http-equiv[^>]*>", "", path.read_text(encoding="utf-8"))
    copy = path.with_name("driven.html")
    copy.write_text(f"{text}<script>{_HELPERS}{script}</script>", encoding="utf-8")
    return json.loads(html.unescape(re.search('<pre id="answer">(.*?)</pre>', rendered(copy), re.S)[1]))
