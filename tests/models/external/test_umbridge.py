"""Against the `umbridge` package's own server, and a scripted one for faults. Both are on loopback."""

import asyncio
import json
import pickle
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import umbridge
from aiohttp import web
from scipy import stats

import ampc
from ampc.evaluation.evaluator import Evaluator
from ampc.jobs.job_file import JobFile
from ampc.models import UMBridgeModel
from ampc.models.external import umbridge as client


class Served(umbridge.Model):
    def get_input_sizes(self, config):
        return [2, 1]

    def get_output_sizes(self, config):
        return [1, config.get("copies", 1) * 2]

    def supports_evaluate(self):
        return self.name != "idle"

    def __call__(self, parameters, config):
        pair, (last,) = parameters
        if last == 13:
            raise ZeroDivisionError
        if last == 14:
            return [[np.nan], [np.inf, -np.inf]]
        return [[last], [] if last == 15 else pair * config.get("copies", 1)]


MATRIX = np.arange(9.0).reshape(3, 3)


class Linear(Served):
    """Its name is the kind of derivative that it offers."""

    def __call__(self, parameters, config):
        return [part.tolist() for part in np.split(MATRIX @ np.concatenate(parameters), [1])]

    def supports_gradient(self):
        return self.name == "gradient"

    def supports_apply_jacobian(self):
        return self.name == "action"

    def block(self, out_wrt, in_wrt):
        return np.hsplit(np.vsplit(MATRIX, [1])[out_wrt], [2])[in_wrt]

    def gradient(self, out_wrt, in_wrt, parameters, sens, config):
        return (sens @ self.block(out_wrt, in_wrt)).tolist()

    def apply_jacobian(self, out_wrt, in_wrt, parameters, vec, config):
        return (self.block(out_wrt, in_wrt) @ vec).tolist()


@pytest.fixture(scope="module")
def url():
    # serve_models would bind every interface, so take its application and bind that ourselves.
    applications = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(web, "run_app", lambda application, **_: applications.append(application))
        umbridge.serve_models([Served("forward"), Served("idle"), Linear("gradient"), Linear("action")])
    loop, runner = asyncio.new_event_loop(), web.AppRunner(applications[0])
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", 0).start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.run_until_complete(runner.cleanup())
    loop.close()


class Scripted(BaseHTTPRequestHandler):
    """Answers each Evaluate with the next of `server.script`, and all else as the protocol's text does."""

    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        about = {"protocolVersion": self.server.version, "models": ["inf nan"], "support": {"Evaluate": True}}
        step = 200, json.dumps(about | {"inputSizes": [1], "outputSizes": [2]})
        if self.path == "/under/Evaluate":
            step = self.server.script.pop(0)
        if step == "hang":
            self.server.finished.wait()
        elif step != "drop":
            self.send_response(step[0])
            self.end_headers()
            self.wfile.write(step[1].encode())

    do_GET = do_POST

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(client, "FIRST_PAUSE", 0.001)
    with ThreadingHTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.version, server.finished = "1.0", threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/under/"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


GOOD = 200, '{"output": [[1, 2]]}'


def test_vectors_are_split_and_joined_at_full_precision(url):
    model = pickle.loads(pickle.dumps(UMBridgeModel(url, "forward", config={"copies": np.int64(2)})))
    assert model([0.1 + 0.2, -1e-300, 1e22]).tolist() == [1e22, *[0.1 + 0.2, -1e-300] * 2]


@pytest.mark.parametrize("name", ["gradient", "action", "forward"])
def test_a_servers_derivatives_reach_the_runs(url, name):
    problem = ampc.Problem(UMBridgeModel(url, name), [stats.norm()] * 3, [1, 2, 3], ampc.GaussianNoise(sd=1))
    (jacobian,) = Evaluator(problem).run([[1, 2, 3]], "search", jacobians=True).jacobians
    np.testing.assert_equal(jacobian, None if name == "forward" else MATRIX)


def test_nan_and_inf_from_the_stock_server(url):
    np.testing.assert_equal(UMBridgeModel(url, "forward")([0, 0, 14]), [np.nan, np.inf, -np.inf])


@pytest.mark.parametrize(("last", "message"), [(13, "status 500.*server's log"), (15, "InvalidOutput")])
def test_a_models_failure_is_reported(url, last, message):
    with pytest.raises(RuntimeError, match=message):
        UMBridgeModel(url, "forward")([0, 0, last])


@pytest.mark.parametrize(
    ("name", "message"), [(None, "'forward', 'idle'"), ("typo", "'typo'"), ("idle", "Evaluate")]
)
def test_the_name_is_checked_at_once(url, name, message):
    with pytest.raises(ValueError, match=message):
        UMBridgeModel(url, name)


@pytest.mark.parametrize(("names", "size", "message"), [("ab", 3, "prior has 2"), ("abc", 4, "data have 4")])
def test_sizes_are_checked_against_the_problem(url, names, size, message):
    model, prior = UMBridgeModel(url, "forward"), dict.fromkeys(names, stats.norm())
    with pytest.raises(ValueError, match=message):
        ampc.Problem(model, prior, np.zeros(size), ampc.GaussianNoise(sd=1))


def test_dropped_connections_and_busy_gateways_are_retried(server):
    server.script = ["drop", (503, ""), GOOD]
    assert UMBridgeModel(server.url, retries=2)([0]).tolist() == [1, 2]


def test_retries_are_bounded(server):
    server.script = ["drop", (503, ""), GOOD]
    with pytest.raises(ConnectionError, match=r"attempt 2.*503"):
        UMBridgeModel(server.url, retries=1)([0])


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        ("hang", TimeoutError, "timeout=1.*queue counts.*one request at a time"),
        (
            (400, '{"error": {"type": "InvalidInput", "message": "got nan"}}'),
            RuntimeError,
            "InvalidInput: got nan",
        ),
        ((200, '{"output": [[1, '), RuntimeError, "no UM-Bridge answer"),
        ((200, '{"output": [[1]]}'), RuntimeError, "promised"),
        ((200, '{"output": [1, 2]}'), RuntimeError, "promised"),
        ((302, ""), RuntimeError, "status 302"),
    ],
)
def test_other_faults_are_not_retried(server, step, error, message):
    server.script = [step, GOOD]
    with pytest.raises(error, match=message):
        UMBridgeModel(server.url, timeout=1)([0])
    assert server.script == [GOOD]


def test_null_is_nan_and_names_are_left_alone(server):
    server.script = [(200, '{"output": [[null, -nan]]}')]
    model = UMBridgeModel(server.url, "inf nan")
    assert np.isnan(model([0])).all()


def test_another_protocol_is_refused(server):
    server.version = 2.0
    with pytest.raises(ValueError, match=r"protocol 2\.0"):
        UMBridgeModel(server.url)


def test_a_server_that_is_down():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="is the server up"):
            UMBridgeModel(f"http://127.0.0.1:{deaf.getsockname()[1]}", retries=0, timeout=1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda url: {"url": url.removeprefix("http://")},
        lambda url: {"url": url.replace("http", "ftp")},
        lambda url: {"url": url.replace("//", "//me:secret@")},
        lambda url: {"url": None},
        lambda url: {"config": {"mesh": object()}},
        lambda url: {"timeout": 0},
        lambda url: {"retries": -1},
    ],
)
def test_bad_arguments_are_named(url, spoil):
    with pytest.raises((TypeError, ValueError), match=next(iter(spoil(url)))) as caught:
        UMBridgeModel(**{"url": url, "name": "forward", **spoil(url)})
    assert "secret" not in str(caught.value)


def test_a_job_file_shares_the_servers_outputs_among_its_data_and_forecasts(url, tmp_path):
    text = f"""
        model = {{ url = "{url}", name = "forward", config = {{ copies = 2 }} }}
        parameters = {{ a = {{ prior = "halfnormal", sd = 1 }}, b = 2, c = 3 }}
        data.one = {{ value = 3.1, noise.sd = 1 }}
        data.three = {{ value = [1, 2, 1], noise.sd = 1 }}
    """
    (tmp_path / "job.toml").write_text(text + "forecasts.last = {}")
    outputs = JobFile.read(tmp_path).problem.model(np.array([1.0]))
    np.testing.assert_equal(outputs, {"one": [3], "three": [1, 2, 1], "last": 2})
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(ValueError, match=r"model.url: .*sizes \[1, 4\], but the data have 4"):
        JobFile.read(tmp_path)
