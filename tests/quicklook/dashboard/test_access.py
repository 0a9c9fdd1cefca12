"""The gate in front of every route, over real sockets on loopback."""

import signal
import socket
import subprocess

import pytest

from quicklook.dashboard import routes, server
from quicklook.dashboard.access import Access
from tests.builders import QUICKLOOK
from tests.quicklook.dashboard.rig import TOKEN, request
from tofcore import InputError

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
PATHS = ("/", "/ws", "/autoload.js", "/metadata", "/static/js/bokeh.min.js", "/exposures/last.csv")


def test_no_route_but_alive_answers_without_the_token(hub, dashboard):
    url = dashboard(hub, Access(TOKEN))
    for path in PATHS:
        assert "needs its token" in request(url, path).text
        assert request(url, f"{path}?token=wrong%ff", Cookie="a=b").status == 403
    assert request(url, "/ws", **UPGRADE).status == 403
    assert request(url, "/alive").status == 200

    admitted = request(url, f"/?token={TOKEN}")
    cookie = admitted.headers["Set-Cookie"]
    assert (admitted.status, admitted.headers["Location"]) == (302, "/")
    assert "HttpOnly" in cookie and TOKEN not in cookie
    assert request(url, "/metadata", Cookie=cookie.partition(";")[0]).status == 200
    assert request(url, "/exposures/none.csv", Authorization=f"Bearer {TOKEN}").status == 404


@pytest.mark.parametrize("token", [None, TOKEN])
def test_another_origin_is_always_refused(hub, dashboard, token):
    url = dashboard(hub, Access(token, frozenset({"lab.example"})))
    bearer = {"Authorization": f"Bearer {token}"}
    for origin in ("http://evil.example", "http://127.0.0.1:1", "null", "http://["):
        assert "origin" in request(url, "/ws", Origin=origin, **UPGRADE, **bearer).text
    for origin in (url.rstrip("/"), "https://lab.example"):
        assert request(url, "/alive", Origin=origin, **bearer).status == 200


def test_with_no_token_only_loopback_names_are_served(hub, dashboard):
    url = dashboard(hub)
    rebound = {"Host": "evil.example:5006", "Origin": "http://evil.example:5006"}
    assert request(url, "/", **rebound).status == 403
    assert request(url, "/alive", Host="localhost:8080").status == 200  # through a tunnel


def test_a_server_that_others_can_reach_gets_a_token():
    assert Access.for_server("127.0.0.1", None).token is None
    tokens = {Access.for_server(bind, None).token for bind in ("0.0.0.0", "::", "", "lab-pc")}
    assert len(tokens) == 4 and min(map(len, tokens)) >= 32
    behind_proxy = Access.for_server("127.0.0.1", None, ["https://Lab.example:8443/"])
    assert behind_proxy.token and behind_proxy.origins == {"lab.example:8443"}
    with pytest.raises(InputError, match="at least 16"):
        Access.for_server("0.0.0.0", "short")
    with pytest.raises(InputError, match="one address"):
        Access.for_server("0.0.0.0", None, ["*"])


def test_scripts_come_from_the_server_and_tabs_are_limited(hub, dashboard, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    monkeypatch.setattr(routes, "MOST_TABS", 1)
    url = dashboard(hub)
    page = request(url, "/").text
    assert 'src="/static/js/bokeh.min.js' in page and 'src="http' not in page
    assert request(url, "/").status == 503


def test_a_busy_port_is_refused_only_if_it_was_asked_for(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        monkeypatch.setattr(server, "DEFAULT_PORT", port)
        with server.listen("127.0.0.1", None)[0] as other:
            assert other.getsockname()[1] != port
        with pytest.raises(InputError, match="in use"):
            server.listen("127.0.0.1", port)


def test_the_command_prints_its_address_loads_no_analysis_and_stops_on_sigterm(hub):
    command = [QUICKLOOK[0], "-X", "importtime", *QUICKLOOK[1:], "dashboard", "--port=0"]
    with subprocess.Popen(
        [*command, f"--hub={hub}"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            before = []
            while not (line := process.stdout.readline()).startswith("http://127.0.0.1:"):
                assert line.startswith("import time:"), line
                before.append(line)
            assert request(line.strip(), "/").status == 200
        finally:
            process.send_signal(signal.SIGTERM)
        lines = before + process.stdout.readlines()
    assert process.returncode == 0
    assert all(line.startswith("import time:") for line in lines)
    assert not {"numba", "scipy", "sklearn", "pandas"} & {line.split()[-1] for line in lines}
