"""Certificates as OpenSSL makes them, which Redis takes and the web's rules do not."""

import socket
import ssl
import subprocess

import pytest
from programs import CAUSEWAY, PATIENCE_S, free_ports, output, ready, until

EC = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
RSA = ["-newkey", "rsa:2048"]
VERSIONS = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A directory with NAME.crt and NAME.key for each kind."""
    home = tmp_path_factory.mktemp("certificates")

    def request(name, *options, subject=None):
        names = ["-subj", f"/CN={subject or name}", "-keyout", f"{name}.key"]
        output("openssl", "req", "-nodes", *names, "-out", f"{name}.crt", *options, cwd=home)

    def sign(name, key, issuer="ca", days=1, extensions=None):
        request(name, *key)
        options = ["-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key", "-days", days]
        if extensions:
            (home / "extensions").write_text(extensions)
            options += ["-extfile", "extensions"]
        files = ["-in", f"{name}.crt", "-out", f"{name}.crt"]
        output("openssl", "x509", "-req", *files, *options, cwd=home)

    request("ca", "-x509", *RSA)
    request("self", "-x509", *RSA)
    request("namesake", "-x509", *RSA, subject="ca")
    request("short", "-x509", "-newkey", "rsa:1024")
    sign("plain", RSA)
    sign("plain-ec", EC)
    sign("expired", EC, days=-1)
    sign("stranger", EC, issuer="namesake")
    sign("nameless", RSA, extensions="keyUsage=digitalSignature,keyEncipherment")
    sign("named", EC, extensions="subjectAltName=IP:127.0.0.1")
    sign("elsewhere", EC, extensions="subjectAltName=IP:127.0.0.9")
    sign("authority", EC, extensions="basicConstraints=CA:TRUE")
    sign("for-servers", EC, extensions="basicConstraints=CA:TRUE\nextendedKeyUsage=serverAuth")
    encrypt = ["-in", "plain.key", "-aes128", "-passout", "pass:test", "-out", "encrypted.key"]
    output("openssl", "pkey", *encrypt, cwd=home)
    return home


def flags(made, tls_port, name, ca="ca", key=None):
    own = ["--tls-cert-file", made / f"{name}.crt", "--tls-key-file", made / f"{key or name}.key"]
    return ["--tls-port", tls_port, "--tls-ca-cert-file", made / f"{ca}.crt", *own]


@pytest.fixture
def serve(made, start, tmp_path):
    def serve(tls_port, name, *others, ca="ca"):
        [port] = free_ports(1)
        log = tmp_path / f"{port}.log"
        places = ["--port", port, "--appendonly", "no", "--logfile", log]
        start(CAUSEWAY, *places, *flags(made, tls_port, name, ca), *others)
        until("it has started", lambda: "ready to accept" in log.read_text())
        return port, log

    return serve


def is_served(made, port, name, version, ca="ca"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.minimum_version = context.maximum_version = version
    context.load_verify_locations(made / f"{ca}.crt")
    context.load_cert_chain(made / f"{name}.crt", made / f"{name}.key")
    try:
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), PATIENCE_S)) as it:
            it.sendall(b"PING\r\n")
            return it.recv(16) == b"+PONG\r\n"
    except (ssl.SSLError, ConnectionError):
        return False


@pytest.mark.parametrize(
    ("name", "ca"),
    [
        ("plain", "ca"),
        ("plain-ec", "ca"),
        ("nameless", "ca"),
        ("authority", "ca"),
        ("self", "self"),
    ],
)
def test_it_serves_clients_peers_and_tools(made, serve, name, ca):
    ports = free_ports(2)
    peers = ["--tls-replication", "yes", "--peer", ",".join(f"127.0.0.1:{it}" for it in ports)]
    (first, log), (second, _) = (serve(port, name, *peers, ca=ca) for port in ports)
    ready(first).set("key", "value")
    until("the write arrives", lambda: ready(second).get("key") == "value")
    assert all(is_served(made, ports[0], name, version, ca) for version in VERSIONS)
    own = ["--cert", made / f"{name}.crt", "--key", made / f"{name}.key"]
    output(CAUSEWAY, "status", "--port", ports[0], "--cacert", made / f"{ca}.crt", *own)
    assert "certificate" not in log.read_text()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("expired", "expired"),
        ("stranger", "not signed by"),
        ("self", "not signed by"),
        ("namesake", "not signed by"),
        ("for-servers", "extended key usage"),
    ],
)
def test_a_client_is_refused_with_the_cause(made, serve, name, cause):
    [port] = free_ports(1)
    _, log = serve(port, "plain")
    assert not any(is_served(made, port, name, version) for version in VERSIONS)
    until("the cause is logged", lambda: cause in log.read_text())


@pytest.mark.parametrize(
    ("name", "cause"), [("plain", "names no host"), ("elsewhere", "not valid for name")]
)
def test_a_member_that_is_named_dials_only_those_with_the_right_name(serve, name, cause):
    ports = free_ports(2)
    serve(ports[0], name)
    _, log = serve(ports[1], "named", "--tls-replication", "yes", "--peer", f"127.0.0.1:{ports[0]}")
    until("the cause is logged", lambda: cause in log.read_text())


@pytest.mark.parametrize(
    ("name", "key", "status", "cause"),
    [
        ("plain", "self", 1, "does not fit"),
        ("plain", "encrypted", 1, "is encrypted"),
        ("short", "short", 1, "no supported kind"),
        ("expired", "expired", 0, "expired at"),
        ("stranger", "stranger", 0, "not signed by"),
    ],
)
def test_checking_the_settings_gives_the_cause(made, name, key, status, cause):
    words = [
        CAUSEWAY,
        "--check-config",
        "--tls-replication",
        "yes",
        *flags(made, "1", name, key=key),
    ]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == status
    assert cause in done.stdout + done.stderr
