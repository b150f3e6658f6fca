"""A TCP proxy that can cut a connection after a script has run and before its reply."""

import socket
import socketserver
import threading
from contextlib import suppress
from select import select
from typing import Self

from loadtest.servers import HOST


class CuttingProxy(socketserver.ThreadingTCPServer):
    """Stands for a host name in front of a server, which may be pointed at another."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, target_port: int) -> None:
        super().__init__((HOST, 0), _Relay)
        self.url = f"redis://{HOST}:{self.server_address[1]}"
        self.target_port = target_port
        self.cuts_left = 0
        self.cut_after = b""  # only requests that hold these bytes
        self.hides_cluster = False  # as a managed service does with the shards behind its endpoint

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.05,)).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class _Relay(socketserver.BaseRequestHandler):
    """Passes on one connection's bytes."""

    server: CuttingProxy

    def handle(self) -> None:
        proxy, request = self.server, b""
        with suppress(OSError), socket.create_connection((HOST, proxy.target_port)) as redis:
            while True:
                source = select([self.request, redis], [], [])[0][0]
                if not (data := source.recv(1 << 20)):
                    return
                if source is not redis:
                    request += data
                    redis.sendall(data)
                elif proxy.cuts_left > 0 and proxy.cut_after in request:
                    proxy.cuts_left -= 1
                    return
                else:
                    request = b""
                    if proxy.hides_cluster:
                        data = data.replace(b"cluster_enabled:1", b"cluster_enabled:0")
                    self.request.sendall(data)
