use std::io;
use std::net::TcpStream;
use std::sync::Arc;

use causeway_harness::{Client, Node, PATIENCE, Port, Reply, Signal, until};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{causeway, refusal};
use crate::CAUSEWAY;

/// A certificate authority, and one certificate for 127.0.0.1 that it has signed.
struct Authority(TempDir);

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let cert = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &issuer);
        let this = Self(tempfile::tempdir().unwrap());
        let files = [issuer.pem(), cert.unwrap().pem(), key.serialize_pem()];
        for (name, pem) in ["ca", "cert", "key"].into_iter().zip(files) {
            std::fs::write(this.file(name), pem).unwrap();
        }
        this
    }

    fn file(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    fn copy_over(&self, other: &Self) {
        for name in ["ca", "cert", "key"] {
            std::fs::copy(self.file(name), other.file(name)).unwrap();
        }
    }

    fn config_set(&self) -> String {
        let [ca, cert, key] = ["ca", "cert", "key"].map(|name| self.file(name));
        format!("CONFIG SET tls-ca-cert-file {ca} tls-cert-file {cert} tls-key-file {key}")
    }

    fn node(&self, port: &Port, flags: &[&str]) -> Node {
        let mut node = Node::new(CAUSEWAY, flags);
        node.flag("appendonly", "no").flag("tls-port", port);
        node.flag("tls-cert-file", self.file("cert")).flag("tls-key-file", self.file("key"));
        node.flag("tls-ca-cert-file", self.file("ca"));
        node
    }

    /// Calls as a client that trusts this authority and shows the certificate of `identity`.
    fn call(&self, port: &Port, identity: Option<&Self>, request: &[&str]) -> io::Result<Reply> {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(self.file("ca")).unwrap()).unwrap();
        #[expect(deprecated, reason = "the same provider as the server's")]
        let config = ClientConfig::builder().with_root_certificates(roots);
        let config = match identity {
            None => config.with_no_client_auth(),
            Some(it) => {
                let chain = vec![CertificateDer::from_pem_file(it.file("cert")).unwrap()];
                let key = PrivateKeyDer::from_pem_file(it.file("key")).unwrap();
                config.with_client_auth_cert(chain, key).unwrap()
            }
        };
        let tls = ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap()).unwrap();
        let socket = TcpStream::connect(port.address())?;
        socket.set_read_timeout(Some(PATIENCE))?;
        Client::over(StreamOwned::new(tls, socket)).try_call(request)
    }
}

#[test]
fn client_certificates_are_required_optional_or_ignored() {
    let (ours, theirs, port) = (Authority::new(), Authority::new(), Port::reserve());
    for (mode, expected) in
        [("yes", [true, false, false]), ("optional", [true, true, false]), ("no", [true; 3])]
    {
        let mut node = ours.node(&port, &["--tls-auth-clients", mode]);
        node.restart();
        let served = [Some(&ours), None, Some(&theirs)]
            .map(|identity| ours.call(&port, identity, &["PING"]).is_ok_and(|it| it == "PONG"));
        assert_eq!(served, expected, "tls-auth-clients {mode}");
        assert!(Client::connect(port.number()).try_call("PING").is_err(), "plain text is refused");
    }
}

#[test]
fn sentinel_and_cluster_name_the_kind_of_port_that_the_client_uses() {
    let (authority, [port, sentinel]) = (Authority::new(), [Port::reserve(), Port::reserve()]);
    let flags = ["--sentinel-port", &sentinel.to_string(), "--cluster-enabled", "yes"];
    let mut node = authority.node(&port, &flags);
    node.restart();
    let ask = ["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster"];
    let by_tls = |port, ask: &[&str]| authority.call(port, Some(&authority), ask);
    let names_tls = |reply| reply == format!("[127.0.0.1 {port}]");
    until("the member names itself", || by_tls(&sentinel, &ask).is_ok_and(names_tls));
    assert!(authority.call(&sentinel, None, &ask).is_err(), "a certificate is needed");
    let in_plain = || Client::try_connect(sentinel.number())?.try_call(ask);
    assert_eq!(in_plain().unwrap(), format!("[127.0.0.1 {}]", node.port()));
    let slots = by_tls(&port, &["CLUSTER", "SLOTS"]).unwrap().to_string();
    assert!(slots.starts_with(&format!("[[0 16383 [127.0.0.1 {port} ")), "{slots}");

    node.flag("port", 0).spawn();
    until("the member is back", || by_tls(&sentinel, &ask).is_ok_and(names_tls));
    assert!(in_plain().is_err(), "plain text is refused, as there is no plain port");
}

#[test]
fn a_group_replicates_over_tls() {
    let (authority, ports) = (Authority::new(), [Port::reserve(), Port::reserve()]);
    let peers = format!("{},{}", ports[0].address(), ports[1].address());
    let flags = ["--tls-replication", "yes", "--peer", &peers];
    let mut nodes = ports.each_ref().map(|port| authority.node(port, &flags));
    nodes.iter_mut().for_each(Node::spawn);
    nodes.iter_mut().for_each(Node::wait_ready);

    let call = |index, request: &[&str]| authority.call(&ports[index], Some(&authority), request);
    let large = "v".repeat(3 << 20);
    assert_eq!(call(0, &["SET", "k", &large]).unwrap(), "OK");
    until("the write arrives", || call(1, &["GET", "k"]).unwrap() == large);

    let [ca, cert, key] = ["ca", "cert", "key"].map(|name| authority.file(name));
    let port = ports[0].to_string();
    let status = ["status", "--port", &port, "--cacert", &ca, "--cert", &cert, "--key", &key];
    assert!(causeway(&status).1.contains(&ports[1].address()));
}

#[test]
fn certificates_are_replaced_without_a_restart() {
    let (first, port) = (Authority::new(), Port::reserve());
    let mut node = first.node(&port, &[]);
    node.restart();
    let is_served = |by: &Authority| by.call(&port, Some(by), &["PING"]).is_ok();
    let same_path = ["CONFIG", "SET", "tls-cert-file", &first.file("cert")];
    let mut current = None;
    for way in ["CONFIG SET", "SIGHUP", "by itself"] {
        let next = Authority::new();
        if way == "by itself" {
            node.ok("CONFIG SET tls-auto-reload-interval 1");
        }
        next.copy_over(&first);
        match way {
            "CONFIG SET" => node.ok(same_path),
            "SIGHUP" => node.signal(Signal::HUP),
            _ => {}
        }
        until(way, || is_served(&next));
        assert!(current.replace(next).is_none_or(|old| !is_served(&old)));
    }

    let other = Authority::new();
    let misfit = node.call(["CONFIG", "SET", "tls-cert-file", &other.file("cert")]);
    assert!(misfit.error().contains("does not fit"), "{misfit}");
    assert_eq!(node.call("CONFIG GET tls-cert-file").items()[1], first.file("cert"));
    assert!(is_served(&first));
    node.ok(other.config_set());
    assert!(is_served(&other) && !is_served(&first));
}

#[test]
fn peers_are_dialled_with_the_new_certificates() {
    let (old, new, ports) =
        (Authority::new(), Authority::new(), [Port::reserve(), Port::reserve()]);
    let peers = format!("{},{}", ports[0].address(), ports[1].address());
    let flags = ["--tls-replication", "yes", "--peer", &peers];
    let mut nodes = [old.node(&ports[0], &flags), new.node(&ports[1], &flags)];
    nodes.iter_mut().for_each(Node::spawn);
    nodes[0].wait_for_log("a TLS handshake failed");
    nodes[0].ok(new.config_set());
    nodes.iter_mut().for_each(Node::wait_ready);
    assert!(nodes[0].log().contains("reloaded the certificates"));
    until("they are linked", || nodes[0].info("mesh", "mesh_connected") == 1);
}

#[test]
fn files_that_do_not_fit_stop_the_start() {
    let (ours, theirs, port) = (Authority::new(), Authority::new(), Port::reserve().to_string());
    let start = |cert: String, key: String| {
        let ports = ["--port", "0", "--tls-port", &port, "--tls-auth-clients", "no"];
        refusal(&[&ports[..], &["--tls-cert-file", &cert, "--tls-key-file", &key]].concat())
    };
    assert!(start(ours.file("cert"), theirs.file("key")).contains("does not fit"));
    assert!(start(ours.file("key"), ours.file("key")).contains("holds no certificate"));
}
