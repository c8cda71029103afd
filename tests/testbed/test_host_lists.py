"""What `--hosts` and its companions take, and what they refuse."""

import pytest

from dxl_testbed.errors import InputError
from dxl_testbed.hosts.commands import Logins
from dxl_testbed.hosts.listing import check_counts, read_hosts, share_slots
from dxl_testbed.scenario import load_experiment


@pytest.mark.parametrize(
    ("text", "slots", "expected"),
    [
        ("a:2,b:1", [0, 1, 2], {"a": [0, 1], "b": [2]}),
        ("a,b,c", range(5), {"a": [0, 1], "b": [2, 3], "c": [4]}),
        ("a, me@b.example:3 c", range(5), {"a": [0], "me@b.example": [1, 2, 3], "c": [4]}),
        ("[::1]:1,b", [4, 7], {"::1": [4], "b": [7]}),
        ("a:2,b:2", [0], {"a": [0]}),
    ],
)
def test_slots_are_dealt_in_order(text, slots, expected):
    assert share_slots(read_hosts(text), slots) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-oPort=1", "is no host"),
        ("$(reboot)", "is no host"),
        ("lab1,10", "is no host"),
        ("lab1:-1", "is no host"),
        ("lab1:0", "no agents"),
        ("lab1:1,lab1:2", "twice"),
        ("", "1 to 200 hosts"),
        (",".join(f"h{number}" for number in range(201)), "1 to 200 hosts"),
        ("@no-such-file", "cannot read the list"),
    ],
)
def test_a_bad_list_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_hosts(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_list_from_windows_is_read(tmp_path, encoding):
    (tmp_path / "hosts").write_bytes("lab1:2 # é\r\nlab2\r\n".encode(encoding))
    assert read_hosts(f"@{tmp_path / 'hosts'}") == (("lab1", 2), ("lab2", None))


@pytest.mark.parametrize("text", ["a:2,b:2", "a:2222", "a:6,b"])
def test_counts_that_contradict_the_scenario_are_refused(text):
    with pytest.raises(InputError, match="but the scenario starts 5 agents"):
        check_counts(read_hosts(text), 5)


@pytest.mark.parametrize(
    ("scenario", "count"),
    [({}, 7), ({"agents": {"count": 3}}, 3), ({"agents": {"antennas": [2, 2]}}, 2)],
)
def test_the_hosts_counts_stand_in_only_for_the_default(scenario, count):
    assert len(load_experiment(scenario, count=7).sizes) == count


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((None, "env {host}", None), "for a command with --hosts"),
        (("a", "docker exec -i a", None), "needs {host}"),
        (("a", "env '{host}", None), "closing quotation"),
        (("a", "no-such-program {host}", None), "not on the PATH"),
        (("a", "env {host}", "it's"), "--remote-dxl takes a path"),
    ],
)
def test_a_bad_way_to_log_in_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Logins.parse(*arguments)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [({"delay": "5ms"}, "delay"), ({"rate": 2}, "skew"), ({"kind": "pause", "delay": 1}, "pause")],
)
def test_a_fault_needs_no_kind_if_its_setting_tells_it(fault, kind):
    assert load_experiment({"faults": [fault]}).faults[0].kind == kind


@pytest.mark.parametrize("fault", [{"probability": 0.1}, {"link": "up"}, {"delay": 1, "rate": 2}])
def test_a_fault_of_which_several_kinds_could_be_meant_needs_one(fault):
    with pytest.raises(InputError, match="kind: this key is needed"):
        load_experiment({"faults": [fault]})
