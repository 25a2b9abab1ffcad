"""A feed's host, on this machine."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


@contextmanager
def serving(message=None, headers=None):
    """It answers 500 while its `message` is None, and keeps each request's headers in `asked`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = server.message
            server.asked.append(self.headers)
            self.send_response(500 if body is None else 200)
            for header in (headers or {}).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body or b"")

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.message, server.asked = message, []
        server.url = f"http://127.0.0.1:{server.server_port}/feed?token=secret"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()
