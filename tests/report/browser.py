"""Drive headless Chromium over its debugging pipe, which needs no driver and opens no port."""

import base64
import json
import os
import re
import select
import shutil
import subprocess
import time

import pytest

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
PATIENCE = 120


class Browser:
    """One tab. ``problems`` gathers script errors, refused content and network requests."""

    def __init__(self, profile):
        program = shutil.which("chromium") or shutil.which("google-chrome")
        if program is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
        flags = [*FLAGS, f"--user-data-dir={profile}"] + ["--no-sandbox"] * (os.geteuid() == 0)
        # Chromium reads descriptor 3 and writes descriptor 4.
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self._buffer, self._calls, self._session, self.problems = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.resize(1400, 900)

    def call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (reply := self._receive()).get("id") != self._calls:
            self._notice(reply.get("method"), reply.get("params"))
        assert "error" not in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self._buffer:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium hangs"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium stopped"
            self._buffer += chunk
        message, self._buffer = self._buffer.split(b"\0", 1)
        return json.loads(message)

    def _notice(self, event, details):
        if event == "Network.requestWillBeSent":
            if details["type"] != "Document" and not details["request"]["url"].startswith("data:"):
                self.problems.append(details["request"]["url"])
        elif event in ("Runtime.exceptionThrown", "Log.entryAdded"):
            self.problems.append(details)

    def open(self, path):
        """Load a report, and wait until its subject view is drawn."""
        self.problems.clear()
        self.run("document.getElementById('explorer')?.remove()")
        self.call("Page.navigate", url=path.resolve().as_uri())
        deadline = time.monotonic() + PATIENCE
        while not self.run("document.getElementById('explorer')?.hidden === false"):
            assert not self.problems, self.problems
            assert time.monotonic() < deadline, "the subject view never appeared"
            time.sleep(0.05)

    def run(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        nodes = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.run(f"{nodes}.map((node) => node.textContent)")

    def choose(self, menu, text):
        """Pick a menu's entry by its text, or by its position."""
        index = text if isinstance(text, int) else self.texts(f"#{menu} option").index(text)
        self.run(f"""{{ const menu = document.getElementById("{menu}");
            menu.selectedIndex = {index}; menu.dispatchEvent(new Event("change")); }}""")

    def chosen(self, menu):
        return self.texts(f"#{menu} option:checked")[0]

    def click(self, selector):
        event = "new MouseEvent('click', {bubbles: true, cancelable: true})"
        self.run(f"document.querySelector({json.dumps(selector)}).dispatchEvent({event})")

    def type(self, field, text):
        self.run(
            f"{{ const node = document.getElementById({field!r}); node.focus(); node.select(); }}"
        )
        self.call("Input.insertText", text=text)

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def pages(self, width, height):
        """How many sheets of this size, in inches, the page prints on."""
        pdf = self.call("Page.printToPDF", paperWidth=width, paperHeight=height)["data"]
        return len(re.findall(rb"/Type /Page\b", base64.b64decode(pdf)))

    def close(self):
        self._session = {}
        self.call("Browser.close")
        self._process.communicate(timeout=PATIENCE)
