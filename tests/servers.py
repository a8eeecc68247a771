"""An HTTP server on loopback that serves a folder with ranges, and can misbehave."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote, urlsplit


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def answer(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in ({"Content_Length": len(body)} | headers).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.server.sent += len(body)
        self.wfile.write(body)

    def do_GET(self):
        server, path = self.server, self.server.folder / unquote(urlsplit(self.path).path).lstrip("/")
        server.requests += 1
        fault = server.faults.pop(0) if server.faults else None
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if isinstance(fault, int) or not server.admits(self):
            return self.answer(fault or 403, **server.fault_headers)
        if path.is_dir() and self.path.endswith("/"):
            return self.answer(
                200,
                "".join(
                    f'<a href="{quote(p.name)}{"/" * p.is_dir()}">x</a>' for p in path.iterdir()
                ).encode(),
                Content_Type="text/html",
            )
        if not path.is_file():
            return self.answer(404)
        if not span or not server.ranges:
            return self.answer(200, path.read_bytes())
        with open(path, "rb") as file:
            file.seek(start := int(span[1]))
            body, status = file.read(int(span[2]) + 1 - start), path.stat()
        self.close_connection = fault == "cut"
        self.answer(
            206 if body else 416,
            body[:-1] if fault == "cut" else body,
            Content_Length=len(body),
            Content_Range=f"bytes {start}-{start + len(body) - 1}/{status.st_size}",
            **{"ETag": f'"{status.st_mtime_ns}"'} if server.etags else {},
        )


@contextmanager
def serving(folder):
    """The server has `url`, counts `requests` and bytes `sent`, and answers with each of `faults` in turn."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        vars(server).update(
            folder=folder,
            url=f"http://127.0.0.1:{server.server_port}",
            requests=0,
            sent=0,
            faults=[],
            ranges=True,
            etags=True,
            fault_headers={},
        )
        server.admits, server.handle_error = lambda request: True, lambda *_: None
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
