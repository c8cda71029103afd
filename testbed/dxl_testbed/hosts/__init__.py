"""Start agents on other hosts, through a login such as ssh's.

```text
receiver's process ── pipe ── gateway ── ssh ── `dxl host` ── fork server ── agents
     `fleet.py`            `gateway.py`         `hosting.py`
```

The gateway is a process of its own, so that no host's traffic or output can delay a broadcast.
"""
