"""Every subclass of the four base classes that ships passes its contract."""

import importlib
import inspect
import json
import pkgutil
import sys
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from attrs import evolve

import ampc
from ampc import testing
from ampc.models.base import FunctionModel
from ampc.samplers.default.low_fidelity import _Corrected
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.arms import ArmMoves
from ampc.samplers.mcmc.proposals.mixture import MixtureProposal, WithJumps
from ampc.samplers.mcmc.proposals.moves import BulkProposal
from ampc.samplers.mcmc.proposals.slide import Slide
from ampc.surrogates.ridges import Ridges

POINTS = [[0.2, 0.7], [0.6, 0.1]]
CLOUD = np.random.default_rng(0).normal(0.3, 0.6, (200, 2))
JUMPS = MixtureProposal(ampc.Space([True, False]), Mixture.fit(CLOUD))
CHECKS = {
    ampc.ForwardModel: partial(testing.check_model, parameters=POINTS),
    ampc.Surrogate: testing.check_surrogate,
    ampc.Proposal: testing.check_proposal,
    ampc.RefinementPolicy: testing.check_policy,
}
EXAMPLES = [
    FunctionModel(np.exp),
    ampc.models.FractionalHeat(),
    ampc.models.Darcy(cells=5, field=lambda weights, x, y: weights[0] + weights[1] * x * y),
    ampc.CommandModel([sys.executable, "-S", "-c", "import sys; print(*sys.argv[1:])"]),
    ampc.Kriging(),
    Ridges(),
    ampc.PolynomialChaos(order=3),
    ampc.MultiFidelity(ampc.PolynomialChaos(order=1), ampc.Kriging()),
    ampc.MultiFidelity(np.sin),
    ampc.GradientKriging(),
    _Corrected(ampc.PolynomialChaos(), ampc.Kriging().fit(CLOUD[:20], np.sin(CLOUD[:20]))),
    BulkProposal(),
    ampc.RandomWalk(),
    ampc.AdaptiveMetropolis(),
    ampc.DifferentialEvolution(),
    ampc.CrankNicolson(step=0.3),
    JUMPS,
    evolve(JUMPS, particles=CLOUD),
    Slide.fit(CLOUD),
    WithJumps(ampc.RandomWalk(), JUMPS),
    ArmMoves(ampc.Space([True, False]), ampc.RandomWalk()).adapt(CLOUD, 0.3),
    ampc.ShrinkingBall(),
    ampc.Ellipsoid(),
    ampc.VarianceReduction(),
]


def descendants(base):
    return {kind for child in base.__subclasses__() for kind in (child, *descendants(child))}


def test_every_shipped_subclass_has_an_example():
    for module in pkgutil.walk_packages(ampc.__path__, "ampc."):
        if module.name != "ampc.__main__":
            importlib.import_module(module.name)
    # By name, since attrs replaces a class and the original may linger.
    shipped = {
        kind.__name__
        for base in CHECKS
        for kind in descendants(base)
        if kind.__module__.startswith("ampc.") and not inspect.isabstract(kind)
    }
    assert shipped == {type(part).__name__ for part in EXAMPLES} | {
        "PestModel",
        "UMBridgeModel",
        "ModelByHand",
    }  # which cannot solve here


@pytest.mark.parametrize("part", EXAMPLES, ids=lambda part: type(part).__name__)
def test_a_shipped_part_keeps_its_contract(part):
    (check,) = (check for base, check in CHECKS.items() if isinstance(part, base))
    check(part)


class Echo(BaseHTTPRequestHandler):
    """A model server whose one answer holds the fields of every kind of request."""

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        answer = {"protocolVersion": 1.0, "models": ["echo"], "support": {"Evaluate": True}}
        answer |= {"inputSizes": [2], "outputSizes": [2], "output": request.get("input")}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_GET = do_POST


def test_a_model_on_a_server_keeps_its_contract():
    with HTTPServer(("127.0.0.1", 0), Echo) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            testing.check_model(ampc.UMBridgeModel(f"http://127.0.0.1:{server.server_port}"), POINTS)
        finally:
            server.shutdown()
