from urllib.request import urlopen

import pytest
from programs import ROOT, client, free_ports, ready, sync, until


def example(name, ports, directory):
    """An example file with its ports replaced by free ones."""
    text = (ROOT / "packaging/examples" / name).read_text()
    for written, free in ports.items():
        text = text.replace(f"127.0.0.1:{written}", f"127.0.0.1:{free}")
        text = text.replace(f" port {written}\n", f" port {free}\n")
    (directory / name).write_text(text)
    return directory / name


@pytest.fixture
def behind_haproxy(start, start_group, tmp_path):
    """Three members, and the port of an HAProxy that has settled on the first."""
    members = start_group("a", "b", "c")
    [port] = free_ports(1)
    ports = {7000: port}
    for number, member in enumerate(members, 1):
        ports |= {7000 + number: member.port, 8000 + number: member.http_port}
    start("/usr/sbin/haproxy", "-db", "-f", example("haproxy.cfg", ports, tmp_path))
    until("a serves", lambda: serving(port) == members[0].port)
    return port, *members


def serving(port):
    return client(port).info("server")["tcp_port"]


def test_haproxy_fails_clients_over_and_never_back_to_deleted_keys(start, behind_haproxy):
    port, a, b, c = behind_haproxy
    assert client(port).incr("orders") == 1
    assert client(port).set("session", "open")
    sync(a.redis)
    a.process.kill()
    until("another takes over", lambda: serving(port) != a.port)
    b, c = sorted([b, c], key=lambda member: member.port != serving(port))
    assert client(port).incr("orders") == 2
    assert client(port).delete("session") == 1
    until("c has both writes", lambda: c.redis.get("orders") == "2")

    # The member comes back and serves its old data, for as long as its peers keep it waiting.
    for peer in b, c:
        peer.redis.execute_command("MESH", "PAUSE", "a")
    start(*a.command, "--mesh-timeout", 600_000)
    assert ready(a.port).get("session") == "open"
    b.process.kill()

    def c_serves():
        connection = client(port)
        assert connection.get("session") is None
        return connection.info("server")["tcp_port"] == c.port

    until("c takes over", c_serves)


def test_haproxy_stays_with_its_member_while_another_is_cut_off(behind_haproxy):
    port, a, b, _ = behind_haproxy
    b.redis.execute_command("MESH", "PAUSE")
    until("b is a primary too", lambda: urlopen(f"http://127.0.0.1:{b.http_port}/primary"))
    # HAProxy learns that within a few of its checks, and the uptime counts whole seconds.
    later = b.redis.info("server")["uptime_in_seconds"] + 2

    def has_stayed():
        assert serving(port) == a.port
        return b.redis.info("server")["uptime_in_seconds"] >= later

    until("it has stayed", has_stayed)


def test_twemproxy_shards_over_two_groups(start, start_group, tmp_path):
    first, second = start_group("a", "b"), start_group("c", "d")

    def start_proxy(site):
        port, stats_port = free_ports(2)
        ports = {7200: port, 7001: first[site].port, 7101: second[site].port}
        file = example("twemproxy.yml", ports, tmp_path)
        start("/usr/sbin/nutcracker", "-c", file, "-a", "127.0.0.1", "-s", stats_port)
        return ready(port)

    here, there = start_proxy(0), start_proxy(1)
    data = {f"user:{number}": str(number) for number in range(1000)}
    assert here.mset(data)
    sync(first[0].redis, second[0].redis)
    assert there.mget(list(data)) == list(data.values())
    sizes = first[1].redis.dbsize(), second[1].redis.dbsize()
    assert sum(sizes) == len(data)
    assert min(sizes) > len(data) / 4
