"""Hosts with a real sshd: containers of the product's image, on a private network."""

import os
import shutil
import socket

from support.commands import wait_for
from support.engine import docker, run

REMOTE_DXL = "/opt/dxl/bin/dxl"
SHELLS = ("/bin/bash", "/usr/bin/tcsh", "/bin/sh")
DOCKERFILE = r"""
FROM {image}
USER root
RUN test -x /usr/sbin/sshd || (apt-get update && apt-get install -y openssh-server tcsh)
RUN useradd --create-home --password '*' researcher && mkdir -p /run/sshd \
    && ln -s /opt/dxl/bin '/opt/my $tools' \
    && echo "printf 'Welcome! '; read answer; echo hello >&2" >/home/researcher/.bashrc
"""


class SshHost:
    """A host whose user has a `shell`. It shares no file with the launcher, but for ssh's keys."""

    def __init__(self, lab, name, shell):
        self.name, self.address, self._lab = name, None, lab
        self.container = f"{lab.network}-{name}"
        sshd = "/usr/sbin/sshd -D -f/dev/null -oHostKey=/keys/host -oStrictModes=no -oPidFile=none"
        sshd += " -oAuthorizedKeysFile=/keys/user.pub -oAllowTcpForwarding=no"
        where = [
            f"--name={self.container}",
            f"--hostname={name}-itself",
            f"--network={lab.network}",
        ]
        start = ["sh", "-c", f"usermod --shell {shell} researcher && exec {sshd}"]
        docker("create", "--init", *where, f"--volume={lab.keys}:/keys:ro", lab.image, *start)

    def boot(self):
        docker("start", self.container)
        self._publish_address()

    def kill(self):
        """End every process on the host at once."""
        docker("kill", self.container)

    def cut_cable(self):
        """Take the host off the network, with no word to either end of its connections."""
        docker("network", "disconnect", self._lab.network, self.container)

    def mend_cable(self):
        docker("network", "connect", self._lab.network, self.container)
        self._publish_address()

    def commands(self):
        """List the command line of each process on the host, but for sshd's own."""
        lines = docker("top", self.container, "-eo", "pid,args").splitlines()[1:]
        return [line for line in lines if "sshd" not in line]

    def files(self):
        """List the files and folders that have been made or changed since the image was built."""
        return set(docker("diff", self.container).splitlines())

    def _publish_address(self):
        template = "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
        self.address = docker("inspect", "--format", template, self.container)
        wait_for(self._listens, "sshd")
        self._lab.write_config()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex((self.address, 22)) == 0


class Lab:
    """Three hosts, with an `ssh` on the `environment`'s PATH that knows them by name."""

    def __init__(self, folder, image):
        self.folder, self.keys, self.image, self.hosts = folder, folder / "keys", image, []
        self.network = f"dxl-test-ssh-{os.getpid()}"
        self.keys.mkdir(mode=0o755)
        for name in ("host", "user"):
            run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.keys / name)
        (folder / "known").write_text("lab " + (self.keys / "host.pub").read_text())
        (folder / "bin").mkdir()
        wrapper = folder / "bin" / "ssh"
        wrapper.write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {folder}/config "$@"\n')
        wrapper.chmod(0o755)
        self.environment = os.environ | {"PATH": f"{wrapper.parent}:{os.environ['PATH']}"}

    def open(self):
        docker("network", "create", "--internal", self.network)
        template = "{{(index .IPAM.Config 0).Gateway}}"
        self.launcher = docker("network", "inspect", "--format", template, self.network)
        for number, shell in enumerate(SHELLS, 1):
            self.hosts.append(SshHost(self, f"lab{number}", shell))
            self.hosts[-1].boot()

    def close(self):
        docker("rm", "--force", *(host.container for host in self.hosts), check=False)
        docker("network", "rm", self.network, check=False)

    def commands(self):
        return [line for host in self.hosts for line in host.commands()]

    def write_config(self):
        first = self.hosts[0].address
        (self.folder / "next").write_text(
            "".join(f"Host {host.name}\n HostName {host.address}\n" for host in self.hosts)
            + f"Host unknown-key\n HostName {first}\n HostKeyAlias another\n"
            + f"Host no-login\n HostName {first}\n User stranger\n"
            + f"Host closed\n HostName {first}\n Port 23\n"
            + f"Host *\n User researcher\n IdentityFile {self.keys}/user\n HostKeyAlias lab\n"
            + f" UserKnownHostsFile {self.folder}/known\n"
            + " RemoteCommand tmux attach\n RequestTTY force\n"
        )
        (self.folder / "next").replace(self.folder / "config")
