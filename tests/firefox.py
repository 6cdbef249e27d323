"""Open local pages in an ordinary headless Firefox, through WebDriver BiDi. Playwright needs its own build of it."""

import json
import os
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def firefox_tab(profile):
    """Yield `evaluate(path, width, function)`, which opens a file and returns what the JavaScript function gives."""
    from websockets.sync.client import connect

    program = os.environ.get("FIREFOX") or shutil.which("firefox-esr") or shutil.which("firefox")
    if not program:
        pytest.fail("Install Firefox, or set FIREFOX to its program.", pytrace=False)
    command = [program, "--headless", "--offline", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(found[0] for line in process.stderr if (found := re.search(r"ws://\S+", line)))
            with connect(f"{address}/session", proxy=None, open_timeout=60, ping_interval=None) as socket:

                def ask(method, **parameters):
                    socket.send(json.dumps({"id": 1, "method": method, "params": parameters}))
                    reply = json.loads(socket.recv(timeout=180))
                    assert reply["type"] == "success", reply
                    return reply["result"]

                def evaluate(path, width, function):
                    ask("browsingContext.setViewport", context=tab, viewport={"width": width, "height": 900})
                    ask("browsingContext.navigate", context=tab, url=path.as_uri(), wait="complete")
                    expression = f"({function})().then(JSON.stringify)"
                    reply = ask("script.evaluate", expression=expression, target={"context": tab}, awaitPromise=True)
                    assert reply["type"] == "success", reply
                    return json.loads(reply["result"]["value"])

                ask("session.new", capabilities={})
                tab = ask("browsingContext.create", type="tab")["context"]
                yield evaluate
        finally:
            process.terminate()
