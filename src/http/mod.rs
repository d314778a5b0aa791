//! Serves the optional HTTP port: probes, metrics and a status page. No request changes anything.

mod figures;
mod metrics;
mod probes;

use std::sync::Arc;
use std::time::Duration;

use causeway_engine::Engine;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::net;
use crate::shared::{EngineLock, Shutdown};

const MAX_CONNECTIONS: usize = 64;
const MAX_HEAD_BYTES: usize = 16 << 10;
const EXCHANGE_PATIENCE: Duration = Duration::from_secs(5);
const ENGINE_PATIENCE: Duration = Duration::from_secs(1);

const TEXT: &str = "text/plain; charset=utf-8";
const UNAVAILABLE: &str = "503 Service Unavailable";
/// This content security policy keeps the page from loading or sending anything elsewhere.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                      connect-src 'self'; img-src data:";
const PAGE: &str = concat!(
    include_str!("page.html"),
    "<style>",
    include_str!("page.css"),
    "</style><script>",
    include_str!("page.js"),
    "</script>",
);

struct Response {
    status: &'static str,
    content_type: &'static str,
    body: String,
}

pub(crate) async fn serve(engine: Arc<EngineLock>, shutdown: Shutdown, listener: TcpListener) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(Duration::from_millis(250)).await;
            continue;
        };
        let (engine, shutdown) = (engine.clone(), shutdown.clone());
        tokio::spawn(async move {
            let _ = timeout(EXCHANGE_PATIENCE, exchange(&engine, &shutdown, stream)).await;
            drop(permit);
        });
    }
}

/// Answers one request, and closes the connection.
async fn exchange(
    engine: &EngineLock,
    shutdown: &Shutdown,
    mut stream: TcpStream,
) -> std::io::Result<()> {
    let request = read_request(&mut stream).await?;
    let (method, path) = request.as_ref().map_or(("", ""), |(method, path)| (method, path));
    let Response { status, content_type, body } = match method {
        "GET" | "HEAD" => route(engine, shutdown, path).await,
        "" => Response::text("400 Bad Request", "bad request"),
        _ => Response::text("405 Method Not Allowed", "this port only reads"),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nCache-Control: no-store\r\nContent-Security-Policy: {POLICY}\r\n\
         X-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + if method == "HEAD" { "" } else { &body }).as_bytes()).await?;
    net::hang_up(stream).await;
    Ok(())
}

/// Returns the method and the path, or `None` if the request is malformed or too long.
async fn read_request(stream: &mut TcpStream) -> std::io::Result<Option<(String, String)>> {
    let mut head = Vec::with_capacity(MAX_HEAD_BYTES);
    while head.len() < MAX_HEAD_BYTES && stream.read_buf(&mut head).await? > 0 {
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&head) {
            Ok(httparse::Status::Partial) => {}
            Ok(httparse::Status::Complete(_)) => {
                let path = request.path.and_then(|target| target.split('?').next());
                return Ok(request
                    .method
                    .zip(path)
                    .map(|(method, path)| (method.into(), path.into())));
            }
            Err(_) => break,
        }
    }
    Ok(None)
}

async fn route(engine: &EngineLock, shutdown: &Shutdown, path: &str) -> Response {
    let answer: fn(&Engine) -> Response = match path {
        "/" => return Response::ok("text/html; charset=utf-8", PAGE.into()),
        "/healthz" => return Response::text("200 OK", "ok"),
        "/readyz" | "/caught-up" | "/primary" if shutdown.has_begun() => {
            return Response::text(UNAVAILABLE, "stopping");
        }
        "/readyz" => |engine| Response::probe(probes::ready(engine)),
        "/caught-up" => |engine| Response::probe(probes::caught_up(engine)),
        "/primary" => |engine| Response::probe(probes::primary(engine)),
        "/metrics" => |engine| Response::ok(metrics::CONTENT_TYPE, metrics::render(engine)),
        "/status.json" => |engine| Response::ok("application/json", status(engine)),
        _ => return Response::text("404 Not Found", "not found"),
    };
    match timeout(ENGINE_PATIENCE, engine.read_async()).await {
        Ok(engine) => answer(&engine),
        Err(_) => Response::text(UNAVAILABLE, "busy running a script"),
    }
}

/// Returns the JSON that the status page draws.
fn status(engine: &Engine) -> String {
    let replica = engine.replica();
    let (shards, moves) = engine.shards();
    let status = serde_json::json!({
        "name": replica.broadcast().name(),
        "version": env!("CARGO_PKG_VERSION"),
        "members": replica.broadcast().members(),
        "placements": engine.placements(),
        "disagreements": engine.disagreements(),
        "alarm": engine.differences().map(|differences| differences.to_string()),
        "shards": shards,
        "moves": moves,
        "figures": figures::read(engine),
    });
    status.to_string()
}

impl Response {
    fn ok(content_type: &'static str, body: String) -> Self {
        Self { status: "200 OK", content_type, body }
    }

    fn probe(verdict: probes::Verdict) -> Self {
        match verdict {
            Ok(state) => Self::text("200 OK", state),
            Err(reason) => Self::text(UNAVAILABLE, reason),
        }
    }

    fn text(status: &'static str, line: &str) -> Self {
        Self { status, content_type: TEXT, body: format!("{line}\n") }
    }
}
