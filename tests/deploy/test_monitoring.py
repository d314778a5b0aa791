import html
import os
import re
import urllib.request

from programs import free_ports, output, sync, until
from prometheus_client.openmetrics.parser import text_string_to_metric_families

MARKUP = '<b/id="x">\\'


def fetch(port, path):
    return urllib.request.urlopen(f"http://127.0.0.1:{port}{path}").read().decode()


def cut_off(member, away):
    """Pauses the links of `away`, and makes a write that must wait for it."""
    away.redis.execute_command("MESH", "PAUSE")
    member.redis.set("k", "v")
    until(
        "the cut shows", lambda: fetch(member.http_port, "/status.json").count('"reachable":false')
    )


def test_the_status_page_draws_a_partition_and_keeps_names_as_text(start_group, tmp_path):
    flags = {"b": ["--site", MARKUP, "--coordinate-keys", "<b/id=y>"]}
    a, _, odd = start_group("a", "b", MARKUP, flags_of=lambda name: flags.get(name, []))
    cut_off(a, odd)
    until("a is a primary", lambda: "\ncauseway_primary 1" in fetch(a.http_port, "/metrics"))

    def page():
        browser = ["chromium", "--headless", f"--user-data-dir={tmp_path / 'profile'}"]
        # The browser is to reach nothing but the page.
        browser += ["--disable-background-networking", "--disable-component-update"]
        browser += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser += ["--no-sandbox"] if os.geteuid() == 0 else []
        url = f"http://127.0.0.1:{a.http_port}/"
        return output(*browser, "--virtual-time-budget=2500", "--dump-dom", url)

    name = html.escape(MARKUP, quote=False)
    dom = until("it shows", lambda: f"Stability waits for {name}." in (dom := page()) and dom)
    assert f"Cut off from {name}." in dom
    assert sorted(re.findall(r'<line [^>]*class="(\w+)"', dom)) == ["down", "down", "up"]
    assert dom.count("<circle ") == 3
    assert "<dt>POLog entries</dt><dd>1<" in dom
    assert f"<td>b</td><td>{name}</td><td>primary</td>" in dom
    assert "Settings that should agree and do not: coordinate-keys." in dom
    assert "<td>b</td><td>&lt;b/id=y&gt;</td>" in dom
    assert "<b id=" not in dom


def test_prometheus_can_parse_the_metrics(start_group):
    a, odd = start_group("a", MARKUP)
    cut_off(a, odd)
    families = {
        it.name: it for it in text_string_to_metric_families(fetch(a.http_port, "/metrics"))
    }
    [lag] = families["causeway_peer_lag_messages"].samples
    assert lag.labels == {"peer": MARKUP}
    assert lag.value >= 1
    assert families["causeway_keys"].samples[0].value == 1


def test_the_redis_exporter_scrapes_without_errors(start, start_group, tmp_path):
    a, b = start_group("a", "b")
    b.redis.mset({"one": 1, "two": 2})
    sync(b.redis)
    # The wait for the group to form may have drawn LOADING errors, which are not the exporter's.
    a.redis.config_resetstat()
    [port] = free_ports(1)
    addresses = ["-redis.addr", f"127.0.0.1:{a.port}", "-web.listen-address", f"127.0.0.1:{port}"]
    with (tmp_path / "log").open("w") as log:
        start("prometheus-redis-exporter", *addresses, stderr=log)
    lines = until("the exporter answers", lambda: fetch(port, "/metrics")).splitlines()
    assert "redis_up 1" in lines
    assert 'redis_exporter_last_scrape_error{err=""} 0' in lines
    assert 'redis_db_keys{db="db0"} 2' in lines
    assert "level=error" not in (tmp_path / "log").read_text()
    assert a.redis.info("errorstats") == {}
