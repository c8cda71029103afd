"""The dashboard's server, without a browser."""

import http.client
import json
import os
import socket
import types

import pytest

from dxl_testbed.dashboard import address as addresses
from support.commands import Watch, free_address, sets, wait_for

CRASH = json.dumps({"start": {"kind": "crash", "agents": [0]}})
JSON = {"Content-Type": "application/json"}


def start(dxl, *options, **variables):
    address = free_address()
    options = [f"--dashboard-bind={address}", *sets(duration="forever", agents__count=2), *options]
    dxl.start("run", "--out=run", *options, env=os.environ | variables).said("Dashboard: ")
    return address


def fetch(address, path, body=None, headers=()):
    connection = http.client.HTTPConnection(address, timeout=60)
    connection.request("GET" if body is None else "POST", path, body, dict(headers))
    with connection.getresponse() as response:
        return response.status, response.read()


@pytest.mark.long
def test_another_site_cannot_drive_it_and_a_stuck_browser_holds_nothing_up(dxl, tmp_path):
    address = start(dxl)
    host, port = address.split(":")
    with socket.create_connection((host, int(port))) as stuck:
        stuck.sendall(b"GET /bokeh.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
        for headers in (
            {"Content-Type": "text/plain"},
            JSON | {"Origin": "http://elsewhere.example"},
            JSON | {"Origin": "null"},
            JSON | {"Host": "rebound.example", "Origin": "http://rebound.example"},
        ):
            assert fetch(address, "/faults", CRASH, headers)[0] == 403
        assert fetch(address, "/state", headers={"Host": "rebound.example"})[0] == 403
        assert fetch(address, "/../pyproject.toml")[0] == 404
        for body in ("{", "[]", '{"lift": [-1]}', '{"start": {"kind": "flood"}}'):
            assert fetch(address, "/faults", body, JSON)[0] == 400
        assert Watch(tmp_path / "run").learned(2)["faults"] == []


def test_with_a_token_and_keys_only_the_token_opens_it(dxl, tmp_path):
    token = "t" * 20
    dxl("keys", "keys")
    address = start(dxl, "--keys=keys", DXL_DASHBOARD_TOKEN=token)
    Watch(tmp_path / "run").learned(2)
    for path in ("/", "/setup", "/state", "/state?token=wrong"):
        assert fetch(address, path)[0] == 403
    assert fetch(address, "/faults", CRASH, JSON)[0] == 403
    assert fetch(address, f"/faults?token={token}", CRASH, JSON) == (200, b'{"started": 0}')
    wait_for(lambda: b'"off air, crashed": 1' in fetch(address, f"/state?token={token}")[1])


def test_spare_slots_are_left_out_for_the_page_and_kept_for_earlier_programs(dxl):
    address = start(dxl, *sets(agents__count=64, agents__present=2))
    wait_for(lambda: b'"2 of 2"' in fetch(address, "/state?spare=false")[1])
    page, whole = (json.loads(fetch(address, f"/state{q}")[1]) for q in ("?spare=false", ""))
    assert ([agent["slot"] for agent in page["agents"]], page["pages"]) == ([0, 1], 1)
    assert (whole["states"]["empty"], len(whole["agents"]), whole["slots"]) == (62, 25, 64)


@pytest.mark.long
def test_figures_that_are_behind_say_so_and_the_end_shows_its_progress(dxl, tmp_path):
    # Measuring a broadcast of this takes many times its period.
    address, network = free_address(), sets(agents__count=2, agents__antennas=4, agents__period=1)
    network += sets(receiver__antennas=4, channel__model="fast", recording__trace_every=1)
    network += sets(receiver__period="2ms")
    options = [f"--dashboard-bind={address}", "--set=duration=forever", *network]
    command = dxl.start("run", "--out=run", *options)
    command.said("Dashboard: ")

    def state():
        status, body = fetch(address, "/state")
        return json.loads(body) if status == 200 else {}

    wait_for(lambda: state().get("behind", 0) >= 2, "the page to say so")
    command.said(r"\d s behind")
    command.process.terminate()
    command.said(r"The run has ended. Measuring it: [\d.]+ of [\d.]+ s")
    assert "GET /state" not in command.stderr


@pytest.mark.parametrize(("bind", "guarded"), [("127.0.0.1", False), ("0.0.0.0", True)])
def test_beyond_loopback_it_gets_a_token_of_itself_that_lasts(tmp_path, bind, guarded):
    listener = types.SimpleNamespace(getsockname=lambda: (bind, 7552))  # binds nothing
    first, second = (addresses.dashboard_address(listener, tmp_path).url for _ in range(2))
    assert ("?token=" in first, second) == (guarded, first)
    if guarded:  # one that others can read is not used
        (tmp_path / addresses.TOKEN_FILE).chmod(0o644)
        assert addresses.dashboard_address(listener, tmp_path).url != first
