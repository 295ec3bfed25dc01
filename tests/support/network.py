"""An HTTP proxy and a name server of the tests' own, on loopback."""

import socket
import socketserver
import struct
import threading
from contextlib import suppress


class _Serving:
    def __enter__(self):
        self.address = "{}:{}".format(*self.server_address)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class Proxy(_Serving, socketserver.ThreadingTCPServer):
    """It notes each CONNECT's target and all that it carries. It goes only where `routes` say."""

    daemon_threads = True

    def __init__(self, routes=()):
        super().__init__(("127.0.0.1", 0), None)
        self._routes, self.targets, self.carried = dict(routes), [], bytearray()

    @property
    def variables(self):
        url = f"http://{self.address}"
        return {"https_proxy": url, "grpc_proxy": url, "no_proxy": "", "no_grpc_proxy": ""}

    def finish_request(self, caller, _):
        head = b""
        while b"\r\n\r\n" not in head and (more := caller.recv(4096)):
            head += more
        self.targets.append(target := head.split()[1].decode())
        if target not in self._routes:
            caller.sendall(b"HTTP/1.0 403 Forbidden\r\n\r\n")
            return
        with socket.create_connection(self._routes[target].split(":")) as service:
            caller.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
            threading.Thread(target=self._carry, args=(service, caller), daemon=True).start()
            self._carry(caller, service)

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                self.carried += data
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


class NameServer(_Serving, socketserver.UDPServer):
    """Every name has the IPv4 address `host`, or with None does not exist."""

    def __init__(self, host):
        super().__init__(("127.0.0.1", 0), None)
        self.host, self.lookups = host, 0

    def target(self, port):
        """An address that gRPC looks up here."""
        return f"dns://{self.address}/solver.test:{port}"

    def finish_request(self, request, sender):
        (query, endpoint), host = request, self.host
        question = query[12 : query.index(0, 12) + 5]
        wants_ipv4, answer = question[-4:-2] == b"\0\1", b""
        self.lookups += wants_ipv4
        if host and wants_ipv4:
            answer = struct.pack(">HHHIH", 0xC00C, 1, 1, 0, 4) + socket.inet_aton(host)
        header = struct.pack(">HHHHH", 0x8580 if host else 0x8583, 1, bool(answer), 0, 0)
        endpoint.sendto(query[:2] + header + question + answer, sender)
