"""
Serves an endless chain of pages on the loopback, and runs a browser on the first.

Usage: python3 -m bench.speed.web_site BROWSER [ARGUMENT]...
Each page's address is printed when it is asked for.
"""

import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PAGE_S, FILES, FILE_BYTES = 10, 40, 50_000

# Like a real page, it fills the HTTP cache and touches history, cookies and both kinds of storage.
PAGE = """<!DOCTYPE html><title>Page {number}</title><p>Page {number}<script>
for (let i = 0; i < {files}; i++) fetch(`/file/{number}/${{i}}`).then(reply => reply.blob());
localStorage.setItem("seen{slot}", String(Math.random()).repeat(200));
const opening = indexedDB.open("site");
opening.onupgradeneeded = () => opening.result.createObjectStore("pages");
opening.onsuccess = () => opening.result.transaction("pages", "readwrite").objectStore("pages")
    .put(crypto.getRandomValues(new Uint8Array(20000)), {slot});
setTimeout(() => location.href = "/page/{following}", {page_ms});
</script>"""


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        if self.path.startswith("/page/"):
            print(self.path, flush=True)
            number = int(self.path.split("/")[2])
            body = PAGE.format(number=number, following=number + 1, slot=number % 20, files=FILES,
                               page_ms=PAGE_S * 1000).encode()
            self.send_header("Content-Type", "text/html")
            self.send_header("Set-Cookie", f"visit{number % 20}={number}; Max-Age=86400")
        else:
            body = os.urandom(FILE_BYTES)
            self.send_header("Content-Type", "application/octet-stream")
        self.send_header("Cache-Control", "max-age=86400")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: object) -> None:
        pass


def main() -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    subprocess.run([*sys.argv[1:], f"http://127.0.0.1:{server.server_port}/page/0"],
                   stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)


if __name__ == "__main__":
    main()
