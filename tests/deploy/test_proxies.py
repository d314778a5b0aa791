from programs import ROOT, client, free_ports, ready, sync, until


def example(name, ports, directory):
    """An example file with its ports replaced by free ones."""
    text = (ROOT / "packaging/examples" / name).read_text()
    for written, free in ports.items():
        text = text.replace(f"127.0.0.1:{written}", f"127.0.0.1:{free}")
    (directory / name).write_text(text)
    return directory / name


def test_haproxy_fails_clients_over(start, start_group, tmp_path):
    a, b, c = start_group("a", "b", "c")
    [port] = free_ports(1)
    ports = {7000: port, 7001: a.port, 7002: b.port, 7003: c.port}
    start("/usr/sbin/haproxy", "-db", "-f", example("haproxy.cfg", ports, tmp_path))

    def is_served_by(member):
        return client(port).info("server")["tcp_port"] == member.port

    until("a serves", lambda: is_served_by(a))
    assert client(port).incr("orders") == 1
    sync(a.redis)
    a.process.kill()
    until("b takes over", lambda: is_served_by(b))
    assert client(port).incr("orders") == 2
    until("c has both writes", lambda: c.redis.get("orders") == "2")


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
