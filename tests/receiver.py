"""A user's own receiver of forecasts and alerts, on loopback."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver(BaseHTTPRequestHandler):
    """It answers with the server's `status`, and keeps each request's body with its path, its headers and that."""

    def do_POST(self):
        body, server = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server
        status = server.status.get(self.path, 200)
        server.requests.append(body | {"path": self.path, "headers": self.headers, "status": status})
        if status == "silence":
            server.released.wait()
            return
        self.send_response(status)
        self.send_header("Location", f"{server.url}/elsewhere")
        self.end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def receiving(port=0):
    with ThreadingHTTPServer(("127.0.0.1", port), Receiver) as server:
        server.requests, server.status, server.released = [], {}, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.at = lambda path: [request for request in server.requests if request["path"] == path]
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.released.set()
            server.shutdown()
