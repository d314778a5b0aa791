"""Causeway in the place of Debian's Redis, with its settings and its directory."""

import shutil

import pytest
from programs import CAUSEWAY, PATIENCE_S, free_ports, ready, until


@pytest.fixture
def serve(tmp_path, start):
    shutil.copy("/etc/redis/redis.conf", tmp_path)
    (tmp_path / "data").mkdir()
    [port] = free_ports(1)

    def serve(program, *flags):
        places = ["--port", port, "--dir", tmp_path / "data", "--pidfile", "", "--daemonize", "no"]
        log = tmp_path / "log"
        log.write_text("")
        return start(program, "redis.conf", *places, "--logfile", log, *flags), ready(port)

    return serve


def stop(process):
    process.terminate()
    assert process.wait(PATIENCE_S) == 0


def test_the_stock_file_gives_one_warning_and_keeps_the_data(tmp_path, serve):
    process, client = serve(CAUSEWAY)
    assert client.config_get("bind") == {"bind": "127.0.0.1 -::1"}
    [warning] = [line for line in (tmp_path / "log").read_text().splitlines() if "WARN" in line]
    assert "no effect here: daemonize, pidfile, " in warning
    client.set("key", "value")
    stop(process)
    assert serve(CAUSEWAY)[1].get("key") == "value"


@pytest.mark.parametrize("appendonly", ["no", "yes"])
def test_the_data_and_the_rewritten_settings_of_a_redis_are_taken_over(tmp_path, serve, appendonly):
    process, client = serve("redis-server", "--appendonly", appendonly)
    client.acl_setuser("ann", enabled=True, nopass=True, commands=["+get"], keys=["*"])
    client.config_set("maxmemory", "1gb")
    client.config_rewrite()
    client.mset({"kept": 1, "deleted": 1})
    client.bgrewriteaof()
    until("the rewrite ends", lambda: not client.info("persistence")["aof_rewrite_in_progress"])
    client.incr("kept")
    stop(process)
    files = {path: path.read_bytes() for path in tmp_path.glob("data/**/*") if path.is_file()}

    process, client = serve(CAUSEWAY)
    assert client.mget("kept", "deleted") == ["2", "1"]
    assert client.config_get("maxmemory") == {"maxmemory": str(1 << 30)}
    assert client.acl_users() == ["ann", "default"]
    client.delete("deleted")
    stop(process)
    assert serve(CAUSEWAY)[1].keys() == ["kept"]
    assert {path: path.read_bytes() for path in files} == files


@pytest.mark.parametrize("appendonly", ["no", "yes"])
def test_info_persistence_has_every_field_of_redis(serve, appendonly):
    process, client = serve(CAUSEWAY, "--appendonly", appendonly)
    own = set(client.info("persistence"))
    stop(process)
    _, client = serve("redis-server", "--appendonly", appendonly)
    assert set(client.info("persistence")) - own == set()
