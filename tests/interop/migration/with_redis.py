"""Migration against a real Redis, which also judges the result with DEBUG DIGEST."""

import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
import unittest
from pathlib import Path

import redis

CAUSEWAY = os.environ["CAUSEWAY"]
REDIS = os.environ.get("REDIS", "redis-server")
PATIENCE_S = 60
LIBRARY = "#!lua name=sample\nredis.register_function('answer', function() return 42 end)"


def until(what, condition):
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        try:
            if condition():
                return
        except redis.ConnectionError:  # Also raised for -LOADING.
            pass
        time.sleep(0.02)
    raise AssertionError(f"not within {PATIENCE_S} s: {what}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server(redis.Redis):
    """A process on loopback, and a client of it."""

    def __init__(self, test, program, *flags, directory=None, port=None):
        self.port = port or free_port()
        self.directory = directory or test.directory()
        super().__init__("127.0.0.1", self.port, socket_timeout=PATIENCE_S)
        place = ["--bind", "127.0.0.1", "--port", str(self.port), "--dir", self.directory]
        self.log = self.directory / "output.txt"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [program, *place, *flags], stdout=log, stderr=log, env={}
            )
        test.addCleanup(self.end)

    def ready(self):
        until(f"port {self.port} serves", lambda: self.dbsize() >= 0)
        return self

    def call(self, request):
        return self.execute_command(*request.split())

    def link(self, field):
        return self.info("replication").get(field)

    def end(self):
        self.process.kill()
        self.process.wait()


def fill(server):
    """Writes every type, in sizes that make Redis use each of its encodings."""
    draw = random.Random(1)

    def word():
        number = str(draw.getrandbits(draw.randrange(1, 64)) * draw.choice([1, -1])).encode()
        return draw.choice([number, draw.randbytes(draw.randrange(20)), b"ab" * draw.randrange(30)])

    batch = server.pipeline(transaction=False)
    for size in (1, 20, 700):
        batch.set(f"string:{size}", draw.randbytes(size) * size, ex=100_000)
        batch.rpush(f"list:{size}", *(word() for _ in range(size)), b"x" * 30 * size)
        batch.sadd(f"set:{size}", *(word() for _ in range(size)))
        batch.sadd(f"integers:{size}", *(draw.getrandbits(size % 63) for _ in range(size)))
        batch.zadd(f"zset:{size}", {word(): draw.uniform(-1e9, 1e9) for _ in range(size)})
        batch.hset(f"hash:{size}", mapping={word(): word() for _ in range(size)})
        for n in range(size):
            fields = {draw.choice("ab"): word(), "long": b"y" * draw.choice([0] * 50 + [16_378])}
            batch.xadd(f"stream:{size}", fields, id=f"{n + 1}-{draw.randrange(9)}")
        batch.xgroup_create(f"stream:{size}", "workers", "0")
        batch.xreadgroup("workers", "ann", {f"stream:{size}": ">"}, count=5)
        batch.xtrim(f"stream:{size}", max(size - 2, 1), approximate=False)
    batch.pfadd("sketch", *range(500))
    batch.execute_command("FUNCTION", "LOAD", LIBRARY)
    batch.execute()


def write_until(port, is_over, acknowledged):
    """Writes that would show if they were lost, repeated or reordered."""
    batch = redis.Redis("127.0.0.1", port).pipeline(transaction=False)
    for n in range(20_000):
        if is_over.wait(0.001):
            return
        requests = [
            f"RPUSH queue {n}",
            f"SADD pool {n} -{n}",
            "SPOP pool",
            f"SET session:{n % 50} {n} EX 1000",
            f"XADD events * n {n}",
            "XREADGROUP GROUP workers bob STREAMS stream:700 >",
            "INCRBYFLOAT float 0.1",
            "MULTI",
            "SELECT 3",
            "INCR counter",
            "SELECT 0",
            "INCR counter",
            "EXEC",
            "EVAL return(redis.call('APPEND',KEYS[1],'x')) 1 text",
        ]
        if n % 100 == 99:
            # On a busy machine the follower would otherwise fall ever further behind.
            requests.append("WAIT 1 10000")
        for request in requests:
            batch.execute_command(*request.split())
        batch.execute()
        acknowledged.append(n)


class Migration(unittest.TestCase):
    def directory(self):
        return Path(self.enterContext(tempfile.TemporaryDirectory()))

    def redis(self, *flags, directory=None):
        usual = ["--save", "", "--enable-debug-command", "yes", "--sanitize-dump-payload", "yes"]
        usual += ["--repl-diskless-sync-delay", "0"]
        return Server(self, shutil.which(REDIS), *usual, *flags, directory=directory).ready()

    def group(self):
        ports = [free_port(), free_port()]
        peers = [flag for port in ports for flag in ("--peer", f"127.0.0.1:{port}")]
        members = [Server(self, CAUSEWAY, *peers, port=port) for port in ports]
        return [member.ready() for member in members]

    def causeway(self, subcommand, file, member):
        command = [CAUSEWAY, subcommand, file, "--port", str(member.port)]
        done = subprocess.run(command, capture_output=True, text=True, check=False, env={})
        self.assertEqual(done.returncode, 0, done.stderr)

    def follow(self, member, source):
        member.call(f"REPLICAOF 127.0.0.1 {source.port}")
        until("the link is up", lambda: member.link("master_link_status") == "up")

    def assert_holds_the_data_of(self, member, source):
        directory = self.directory()
        self.causeway("export", directory / "dump.rdb", member)
        copy = self.redis(directory=directory)
        self.assertEqual(copy.call("DEBUG DIGEST"), source.call("DEBUG DIGEST"))
        for key in source.keys("stream:*"):
            self.assertEqual(copy.xpending(key, "workers"), source.xpending(key, "workers"))
            self.assertEqual(copy.xrevrange(key), source.xrevrange(key))
        for key in source.keys("*"):
            self.assertEqual(*(it.execute_command("PEXPIRETIME", key) for it in (copy, source)))
        return copy

    def test_a_file_goes_through_a_group_and_back(self):
        source, (one, other) = self.redis(), self.group()
        fill(source)
        source.save()
        self.causeway("import", source.directory / "dump.rdb", one)
        one.call("MESH SYNC 60000")
        copy = self.assert_holds_the_data_of(other, source)
        self.assertEqual(copy.call("FCALL answer 0"), 42)
        self.assertEqual(copy.xinfo_groups("stream:700"), source.xinfo_groups("stream:700"))

    def test_payloads_go_both_ways(self):
        source, copy, member = self.redis(), self.redis(), Server(self, CAUSEWAY).ready()
        fill(source)
        for key in source.keys("*"):
            member.restore(key, max(source.pttl(key), 0), source.dump(key))
            copy.restore(key, max(member.pttl(key), 0), member.dump(key))
        self.assertEqual(copy.call("DEBUG DIGEST"), source.call("DEBUG DIGEST"))

    def test_following_under_load_loses_and_repeats_nothing(self):
        source, (one, other) = self.redis("--repl-backlog-size", "64mb"), self.group()
        fill(source)
        is_over, acknowledged = threading.Event(), []
        writer = threading.Thread(target=write_until, args=(source.port, is_over, acknowledged))
        writer.start()
        self.addCleanup(is_over.set)
        until("the load has begun", lambda: len(acknowledged) > 50)
        self.follow(one, source)
        for breaks in range(1, 4):
            count = len(acknowledged) + 50
            until("more is written", lambda count=count: int(one.get("counter")) > count)
            source.call("CLIENT KILL TYPE replica")
            until("it resumes", lambda breaks=breaks: one.link("follow_partial_syncs") == breaks)
        is_over.set()
        writer.join()

        self.assertEqual((one.link("follow_full_syncs"), one.link("follow_left_out")), (1, 0))
        one.call("REPLICAOF NO ONE")
        one.call("MESH SYNC 60000")
        self.assertEqual(int(other.get("counter")), len(acknowledged))
        self.assert_holds_the_data_of(other, source)
        until("Redis has no replica", lambda: source.link("connected_slaves") == 0)

    def test_a_second_copy_drops_what_was_deleted(self):
        source = self.redis("--repl-backlog-size", "16kb", "--repl-diskless-sync", "no")
        member = Server(self, CAUSEWAY).ready()
        source.mset({"kept": 1, "deleted": 1})
        self.follow(member, source)
        member.process.send_signal(signal.SIGSTOP)
        source.call("CLIENT KILL TYPE replica")
        source.delete("deleted")
        for _ in range(500):
            source.append("filler", "x" * 1000)
        member.process.send_signal(signal.SIGCONT)
        until("it has copied again", lambda: member.link("follow_full_syncs") == 2)
        member.call("REPLICAOF NO ONE")
        self.assert_holds_the_data_of(member, source)

    def test_a_refresh_that_arrives_late_keeps_the_key(self):
        source, (one, other) = self.redis(), self.group()
        self.follow(one, source)
        source.pipeline().hset("session", "user", "ann").pexpire("session", 3000).execute()
        until("the session has arrived", lambda: other.exists("session"))
        source.call("ACL SETUSER default -psync")
        source.call("CLIENT KILL TYPE replica")
        self.assertTrue(source.expire("session", 1000))
        until("the old deadline has passed", lambda: not other.exists("session"))
        time.sleep(1.5)  # The chance to reclaim it, which no member may take.
        source.call("ACL SETUSER default +psync")
        until("the session is back", lambda: other.hget("session", "user") == b"ann")

    def test_what_cannot_be_followed_is_refused_or_named(self):
        source, member = self.redis("--databases", "20"), Server(self, CAUSEWAY).ready()
        member.set("mine", 1)
        with self.assertRaisesRegex(redis.ResponseError, "holds keys"):
            member.call(f"REPLICAOF 127.0.0.1 {source.port}")
        member.flushall()
        source.call("ACL SETUSER mover on >secret +psync +replconf +info")
        member.call("CONFIG SET masteruser mover masterauth secret")
        self.follow(member, source)
        redis.Redis("127.0.0.1", source.port, db=17).set("far", 1)
        source.set("near", 1)
        self.assertEqual(source.wait(1, PATIENCE_S * 1000), 1)
        self.assertEqual((member.keys(), member.link("follow_left_out")), ([b"near"], 1))
        self.assertIn('"far" in database 17', member.log.read_text())


if __name__ == "__main__":
    unittest.main()
