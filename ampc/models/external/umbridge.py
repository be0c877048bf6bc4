"""A model on a UM-Bridge server (protocol 1.0)."""

import json
import re
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array
from ampc._support.validators import positive, whole
from ampc._support.words import printable_lines
from ampc.models.adapter import Adapter

CONNECT_SECONDS = 10.0  # a server that is up accepts at once, however slow its model
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 60.0  # seconds before a retry, doubling: a restart takes a few
BUSY = {429, 502, 503, 504}  # HTTP statuses of a gateway or load balancer, not of the model
QUEUE = (
    "Time in the server's queue counts, and many servers take one request at a time: use no more workers "
    "than it runs at once, or raise timeout."
)
# The reference server prints Python lists, which spell these values as JSON does not.
_NOT_JSON = re.compile(r'"(?:[^"\\]|\\.)*"|-?\bnan\b|\binf\b|\bNone\b')
_AS_JSON = {"nan": "NaN", "-nan": "NaN", "inf": "Infinity", "None": "null"}


def _check_url(url: object) -> None:
    example = "such as 'http://localhost:4242'"
    if isinstance(url, str) and "@" in url:
        raise ValueError(
            f"url must not hold a user or a password, which errors would show: give one {example}"
        )
    try:
        parts = urlsplit(url if isinstance(url, str) else "")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.query:
            return
    except ValueError:
        pass
    raise ValueError(f"url must be an http or https address, {example}, not {url!r}")


def _as_config(config: Mapping[str, Any] | None) -> dict[str, Any]:
    try:
        text = json.dumps(dict(config or {}), allow_nan=False, default=lambda value: value.tolist())
    except (TypeError, ValueError, AttributeError):
        raise TypeError(f"config must be a dictionary that JSON can hold, not {config!r}") from None
    return json.loads(text)


@frozen(eq=False)
class UMBridgeModel(Adapter):
    """A model on a UM-Bridge server.

    The server is asked for the model's sizes at once. The parameters fill the model's input vectors in
    order, and its output vectors are joined into one. If the server offers Gradient or ApplyJacobian, the
    model has a `jacobian`.

    Args:
        url: The server's address, such as "http://localhost:4242".
        name: The model's name. It may be left out if the server has only one.
        config: Settings for the model, sent with every request.
        timeout: Seconds to wait for an answer, time in the server's queue included.
        retries: Further attempts, after growing pauses, when the connection fails or a gateway is busy.
    """

    url: str
    name: str | None = None
    config: dict[str, Any] = field(default=None, kw_only=True, converter=_as_config)
    timeout: float = field(default=86_400.0, kw_only=True, validator=positive())
    retries: int = field(default=4, kw_only=True, validator=whole(0))
    _input_sizes: tuple[int, ...] = field(init=False, repr=False)
    _output_sizes: tuple[int, ...] = field(init=False, repr=False)
    _derivatives: tuple[str, ...] = field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        _check_url(self.url)
        version, models = self._ask("Info", None, "protocolVersion", "models")
        if str(version) not in ("1", "1.0"):
            raise ValueError(f"{self.url} speaks UM-Bridge protocol {version}, and ampc speaks 1.0")
        if self.name is None and len(models) == 1:
            object.__setattr__(self, "name", models[0])
        if self.name not in models:
            raise ValueError(f"name must be one of the models at {self.url}, {models}, not {self.name!r}")
        (support,) = self._ask("ModelInfo", {"name": self.name}, "support")
        if not support.get("Evaluate"):
            raise ValueError(f"the model {self.name!r} at {self.url} does not support Evaluate")
        request = {"name": self.name, "config": self.config}
        (inputs,) = self._ask("InputSizes", request, "inputSizes")
        (outputs,) = self._ask("OutputSizes", request, "outputSizes")
        object.__setattr__(self, "_input_sizes", tuple(map(int, inputs)))
        object.__setattr__(self, "_output_sizes", tuple(map(int, outputs)))
        object.__setattr__(self, "_derivatives", tuple(filter(support.get, ("Gradient", "ApplyJacobian"))))

    def solve(self, parameters: ArrayLike) -> Array:
        (output,) = self._ask("Evaluate", self._request(parameters), "output")
        try:
            if tuple(map(len, output)) == self._output_sizes:
                return np.array([value for vector in output for value in vector], dtype=float)
        except (TypeError, ValueError):
            pass
        raise RuntimeError(
            f"{self.url} promised vectors of {list(self._output_sizes)} numbers, and sent {output!r:.200}"
        )

    @property
    def jacobian(self) -> Callable[[ArrayLike], Array] | None:
        """The derivatives, shaped (output, input), as a function of the parameters, if the server has any.

        It takes a request for each row or for each column, whichever the server offers and needs fewer.
        """
        return self._jacobian if self._derivatives else None

    def _jacobian(self, parameters: ArrayLike) -> Array:
        request, inputs, outputs = self._request(parameters), self._input_sizes, self._output_sizes
        requests = {"Gradient": sum(outputs) * len(inputs), "ApplyJacobian": sum(inputs) * len(outputs)}
        endpoint = min(self._derivatives, key=requests.__getitem__)

        def block(out_wrt: int, in_wrt: int) -> Array:
            which, shape = request | {"outWrt": out_wrt, "inWrt": in_wrt}, (outputs[out_wrt], inputs[in_wrt])
            if endpoint == "Gradient":
                return self._products(endpoint, which, "sens", *shape)
            return self._products(endpoint, which, "vec", *shape[::-1]).T

        return np.block(
            [[block(row, column) for column in range(len(inputs))] for row in range(len(outputs))]
        )

    def _products(self, endpoint: str, request: dict[str, Any], key: str, count: int, size: int) -> Array:
        """The server's answers, each of `size` numbers, to the `count` unit vectors."""
        products = np.empty((count, size))
        for index in range(count):
            (output,) = self._ask(endpoint, request | {key: np.eye(1, count, index)[0].tolist()}, "output")
            if np.shape(output) != (size,):
                raise RuntimeError(f"{self.url} owed {size} numbers for {endpoint}, and sent {output!r:.200}")
            products[index] = np.array(output, dtype=float)
        return products

    def _request(self, parameters: ArrayLike) -> dict[str, Any]:
        values = np.asarray(parameters, dtype=float).ravel()
        self._check_size("inputs", self._input_sizes, "the parameters have", values.size)
        vectors = [part.tolist() for part in np.split(values, np.cumsum(self._input_sizes)[:-1])]
        return {"name": self.name, "input": vectors, "config": self.config}

    def _bind(self, names: tuple[str, ...], outputs: int | None) -> "UMBridgeModel":
        self._check_size("inputs", self._input_sizes, "the prior has", len(names))
        if outputs is not None:
            self._check_size("outputs", self._output_sizes, "the data have", outputs)
        return self

    def _check_size(self, kind: str, sizes: tuple[int, ...], holder: str, size: int) -> None:
        if sum(sizes) != size:
            raise ValueError(
                f"the model {self.name!r} has {kind} of sizes {list(sizes)}, but {holder} {size}"
            )

    def _ask(self, endpoint: str, request: dict[str, Any] | None, *keys: str) -> list[Any]:
        """The values under `keys` in the server's answer."""
        address = f"{self.url.rstrip('/')}/{endpoint}"
        status, text = self._send(address, None if request is None else json.dumps(request).encode())
        try:
            answer = json.loads(_NOT_JSON.sub(lambda match: _AS_JSON.get(match[0], match[0]), text))
            if not answer.get("error") and status == 200:
                return [answer[key] for key in keys]
            text = f"{answer['error']['type']}: {answer['error']['message']}"
        except (ValueError, KeyError, TypeError, AttributeError):
            text = f"{text.strip()[:300]!r}, which is no UM-Bridge answer: see the server's log"
        raise RuntimeError(f"{address} answered with HTTP status {status} and {printable_lines(text)}")

    def _send(self, address: str, body: bytes | None) -> tuple[int, str]:
        from http.client import HTTPConnection, HTTPException, HTTPSConnection

        parts = urlsplit(address)
        connect = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        for attempt in range(self.retries + 1):
            if attempt:
                time.sleep(min(FIRST_PAUSE * 2 ** (attempt - 1), LONGEST_PAUSE))
            with closing(connect(parts.netloc, timeout=min(self.timeout, CONNECT_SECONDS))) as connection:
                connected = False
                try:
                    connection.connect()
                    connected = True
                    connection.sock.settimeout(self.timeout)
                    method = "GET" if body is None else "POST"
                    connection.request(method, parts.path, body, {"Content-Type": "application/json"})
                    with connection.getresponse() as response:
                        if response.status not in BUSY:
                            return response.status, response.read().decode(errors="replace")
                        fault = f"HTTP status {response.status}"
                except (OSError, HTTPException) as error:
                    if connected and isinstance(error, TimeoutError):
                        raise TimeoutError(
                            f"{address} gave no answer within timeout={self.timeout} s. {QUEUE}"
                        ) from None
                    fault = repr(error)
        raise ConnectionError(
            f"{address} failed on attempt {self.retries + 1}, with {fault}: is the server up?"
        )
