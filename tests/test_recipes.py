"""The manual's recipes, with the real clients against stand-ins of our own."""

import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import alhmc
from tests.helpers import ROOT, closes_on
from tests.test_docs import blocks


@pytest.fixture
def recipes():
    namespace = {}
    for _, code in blocks(ROOT / "docs/recipes.md"):
        exec(code, namespace)
    load, stiffness = namespace["inputs"].values()
    return namespace | {"pf": stiffness.expect(lambda value: load.sf(0.02 * value), lb=400, ub=2500)}


class UmBridge(BaseHTTPRequestHandler):
    """The package's own server listens on every address."""

    def do_GET(self):
        self.answer({"protocolVersion": 1.0, "models": ["forward"]})

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/Evaluate":
            ((load, stiffness),) = asked["input"]
            self.answer({"output": [[load / stiffness, 2 * load]]})
        else:
            self.answer({"support": {"Evaluate": True}})

    def answer(self, body):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


def test_a_model_behind_um_bridge(recipes, monkeypatch):
    pytest.importorskip("umbridge")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), UmBridge) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        problem = recipes["served_beam"](f"http://127.0.0.1:{server.server_port}")
        result = alhmc.active_learning(problem, seed=1, workdir="w")
        server.shutdown()
    assert closes_on(result, recipes["pf"])


SLAVE = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

class Beam(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.load, self.stiffness, self.sag = 1.0, 1.0, 0.0
        for name in ("load", "stiffness"):
            self.register_variable(Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.tunable))
        self.register_variable(Real("sag", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.sag = self.load / self.stiffness * (time + step) * (2 - time - step)
        return True
"""


def test_an_fmu(recipes):
    pytest.importorskip("fmpy")
    pytest.importorskip("pythonfmu")
    Path("beam.py").write_text(SLAVE)
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "beam.py"], check=True)
    result = alhmc.active_learning(recipes["simulated_beam"](str(Path("Beam.fmu").resolve())), seed=1, workers=1)
    assert closes_on(result, recipes["pf"])
