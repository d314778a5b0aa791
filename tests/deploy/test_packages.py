import os
import re
import socket
import subprocess

import pytest
from programs import PATIENCE_S, ROOT, free_ports, output, ready


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    return output(ROOT / "packaging/build", tmp_path_factory.mktemp("packages")).split()


@pytest.fixture(scope="module")
def installed(packages, tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    output("dpkg-deb", "--extract", packages[1], root)
    return root


def test_the_tarball_runs_a_cluster(packages, tmp_path, check_cluster):
    output("tar", "-xf", packages[0], "--strip-components=1", "-C", tmp_path)
    check_cluster(tmp_path / "bin/causeway")


def test_the_debian_package_runs_a_cluster(installed, check_cluster):
    check_cluster(installed / "usr/bin/causeway")


def test_bash_completes_commands_and_flags(installed):
    def complete(word):
        script = installed / "usr/share/bash-completion/completions/causeway"
        typed = f"COMP_WORDS=(causeway {word}); COMP_CWORD=1; _causeway causeway {word} causeway"
        return output("bash", "-c", f'. {script}; {typed}; echo "${{COMPREPLY[@]}}"').split()

    assert complete("clu") == ["cluster"]
    assert complete("--adv") == ["--advertise"]


def test_the_unit_is_valid_and_its_command_says_when_it_is_ready(installed, tmp_path, start):
    unit = (installed / "usr/lib/systemd/system/causeway.service").read_text()
    unit = re.sub("(/usr/bin|/etc)/causeway", rf"{installed}\g<0>", unit)
    (tmp_path / "causeway.service").write_text(unit)
    verify = ["systemd-analyze", "verify", tmp_path / "causeway.service"]
    assert subprocess.check_output(verify, stderr=subprocess.STDOUT) == b""

    [port] = free_ports(1)
    command = re.search("ExecStart=(.*)", unit)[1].split()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as supervisor:
        supervisor.bind(str(tmp_path / "notify"))
        supervisor.settimeout(PATIENCE_S)
        environment = os.environ | {"NOTIFY_SOCKET": supervisor.getsockname()}
        start(*command, "--port", port, "--dir", "data", env=environment)
        assert supervisor.recv(64) == b"READY=1"
    assert ready(port).ping()
