"""Who is let in, tried on a server of our own."""

import json
import os
import re
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from recapture.data.limits import MAX_FILE_BYTES
from tests.app.conftest import serving

PARTS = ["", "app.css", "session/1/download/density-result_report", "session/1/upload/1"]


def request(server, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(server.link).netloc)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        result = response.status, response.read().decode(), response.headers
    connection.close()
    return result


def test_it_listens_on_the_loopback_address_only(server):
    own = psutil.Process(server.process.pid)
    open_ports = [c for p in (own, *own.children()) for c in p.net_connections()]
    assert [c.laddr.ip for c in open_ports if c.status == "LISTEN"] == ["127.0.0.1"]


def test_the_link_opens_a_page_that_may_load_nothing_from_elsewhere(server):
    status, html, headers = request(server, urlsplit(server.link).path)
    assert status == 200 and "default-src 'self'" in headers["content-security-policy"]
    assert not re.search(r'(src|href)="(\w+:)?//', html)


@pytest.mark.parametrize("part", PARTS)
def test_a_request_needs_the_token_and_our_host_and_origin(server, part):
    method, own = "POST" if "upload" in part else "GET", urlsplit(server.link)
    assert request(server, own.path + part, method)[0] != 403
    for path in ("/", own.path[:-2] + "/", "/" + "0" * 48 + "/", "/%C3%A9/"):
        assert request(server, path + part, method)[0] == 403
    for header in (
        {"Host": f"elsewhere.example:{own.port}"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": f"http://127.0.0.1:{own.port + 1}"},
        {"Origin": "null"},
    ):
        assert request(server, own.path + part, method, **header)[0] == 403


def websocket(server, path=None, origin=""):
    own = urlsplit(server.link)
    origin = f"http://{own.netloc}" if origin == "" else origin
    return connect(f"ws://{own.netloc}{path or own.path}websocket/", origin=origin, proxy=None)


def test_so_does_the_websocket(server):
    with websocket(server) as connection:
        assert "sessionId" in json.loads(connection.recv())["config"]
    for wrong in ({"path": "/"}, {"origin": "http://elsewhere.example"}, {"origin": None}):
        with pytest.raises(InvalidStatus, match="403"):
            websocket(server, **wrong)


def test_an_upload_past_the_limit_is_refused_unread(server):
    path = urlsplit(server.link).path + PARTS[-1]
    status, text, _ = request(server, path, "POST", **{"Content-Length": str(MAX_FILE_BYTES + 1)})
    assert status == 413 and "500 MB" in text
    assert request(server, path, "POST", **{"Transfer-Encoding": "chunked"})[0] == 411


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_stopping_removes_the_temporary_folder(tmp_path):
    with serving(tmp_path) as server, websocket(server) as connection:
        connection.send(json.dumps({"method": "init", "data": {}}))
        while "values" not in connection.recv():
            pass
        assert list(server.temporary.glob("*/*"))
        server.process.terminate()
        assert server.process.wait() == 0
    assert list(server.temporary.iterdir()) == []
