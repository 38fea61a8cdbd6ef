"""A mock of Bitstamp and Binance on loopback, with the quirks that their users report."""

import hashlib
import io
import json
import threading
import time
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit


class Service:
    """A mock's state: the requests that it got, the last one's headers, and the faults to come."""

    def __init__(self):
        self.requests = []
        self.headers = {}
        self.troubles = []  # the next answers: None, "hang" or (status, body[, headers])
        self.url = ""

    def answer(self, target):
        """Record a request, and return its status, its body and any headers."""
        self.requests.append(target)
        trouble = self.troubles.pop(0) if self.troubles else None
        if trouble == "hang":
            time.sleep(1)
        elif trouble:
            return trouble
        parts = urlsplit(target)
        return self.route(unquote(parts.path), dict(parse_qsl(parts.query)))


class Exchange(Service):
    """Bitstamp's candles and Binance's files."""

    def __init__(self):
        super().__init__()
        self.candles = {}  # open time in seconds: (close, volume), or with the open, high and low
        self.files = {}

    def publish(self, path, *contents, checksum=None):
        """Serve a zip with a CSV file for each content, and its checksum or a wrong one."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for index, content in enumerate(contents):
                archive.writestr(zipfile.ZipInfo(f"{'ab'[index]}.csv"), content)
        path = f"/data/spot/{path}.zip"
        self.files[path] = buffer.getvalue()
        digest = checksum or hashlib.sha256(buffer.getvalue()).hexdigest()
        self.files[f"{path}.CHECKSUM"] = f"{digest}  {path.rpartition('/')[2]}\n".encode()

    def downloads(self):
        """Return the paths of the zip files that were requested."""
        return [path for path in self.requests if path.endswith(".zip")]

    def route(self, path, query):
        """Answer a request for candles or for a file."""
        if path == "/api/v2/ohlc/btcusd/":
            return self._candles(query)
        return (200, self.files[path]) if path in self.files else (404, b"")

    def _candles(self, query):
        """Answer a query for Bitstamp's candles."""
        step, limit = int(query["step"]), int(query["limit"])
        if not 1 <= limit <= 1000:
            return 400, b"{}"
        # `end` wins over `start`. The unfinished candle is sent even when it is asked not to be.
        end = int(query.get("end", time.time())) // step * step
        current = int(time.time()) // step * step
        opens = [
            open_time
            for open_time in (*range(end - (limit - 1) * step, end + 1, step), current)
            if open_time in self.candles
        ]
        ohlc = [
            dict.fromkeys(("open", "high", "low", "close"), str(self.candles[open_time][0]))
            | {"timestamp": str(open_time), "volume": str(self.candles[open_time][1])}
            | dict(
                zip(("open", "high", "low"), map(str, self.candles[open_time][2:]), strict=False)
            )
            for open_time in opens
        ]
        return 200, json.dumps({"data": {"pair": "BTC/USD", "ohlc": ohlc}}).encode()


@contextmanager
def serve_exchange(exchange=None):
    """Yield a Service, by default a new Exchange, that is served on a free loopback port."""
    exchange = exchange or Exchange()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            exchange.headers = self.headers
            status, body, *headers = exchange.answer(self.path)
            self.send_response_only(status)
            for name, value in dict(*headers).items():
                self.send_header(name, value)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *_: None  # a client that timed out has hung up
        exchange.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield exchange
        server.shutdown()
