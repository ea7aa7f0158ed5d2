//! HTTP: who may ask, and the page's own files.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use axum::extract::{Path, Request, State};
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::json;
use subtle::ConstantTimeEq;

use super::answers::{self, Asked};
use super::viewer::Viewer;

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("page/", $name)))),*] };
}

/// All that is served. Nothing is read from the disk.
const FILES: &[(&str, &str)] = &files![
    "index.html",
    "style.css",
    "icon.svg",
    "api.js",
    "blocks.js",
    "compare.js",
    "dom.js",
    "format.js",
    "gestures.js",
    "header.js",
    "inspector.js",
    "keys.js",
    "lists.js",
    "main.js",
    "map.js",
    "moves.js",
    "paint.js",
    "palette.js",
    "panels.js",
    "place.js",
    "player.js",
    "positions.js",
    "runs.js",
    "story.js",
    "timeline.js",
    "toolbar.js"
];

/// With trusted types, the browser itself refuses to read a string as HTML.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

const HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(super) struct Server {
    listener: TcpListener,
    gate: Gate,
}

#[derive(Clone)]
struct Gate {
    port: u16,
    token: String,
}

impl Gate {
    /// A page of another site can make the browser ask us, even under a name that it has pointed here.
    fn objection(&self, request: &Request) -> Option<&'static str> {
        let all = |name: HeaderName| request.headers().get_all(name).into_iter().map(HeaderValue::as_bytes);
        let is_ours = |host: &[u8]| {
            let named = |name: &&str| {
                host == format!("{name}:{}", self.port).as_bytes()
                    || (self.port == 80 && host == name.as_bytes())
            };
            ["127.0.0.1", "localhost"].iter().any(named)
        };
        let token = request.uri().path().split('/').nth(1).unwrap_or_default();
        if all(header::HOST).count() != 1 || !all(header::HOST).all(is_ours) {
            Some("this viewer answers only under the address that it has printed\n")
        } else if !all(header::ORIGIN).all(|origin| origin.strip_prefix(b"http://").is_some_and(is_ours)) {
            Some("this viewer answers only its own page\n")
        } else if !bool::from(token.as_bytes().ct_eq(self.token.as_bytes())) {
            Some("the token is missing or wrong; use the whole address that the viewer has printed\n")
        } else {
            None
        }
    }
}

async fn guard(State(gate): State<Gate>, request: Request, next: Next) -> Response {
    let mut response = match gate.objection(&request) {
        Some(objection) => (StatusCode::FORBIDDEN, objection).into_response(),
        None => next.run(request).await,
    };
    response.headers_mut().extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn file(name: &str) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    match FILES.iter().find(|(known, _)| *known == name) {
        Some(&(_, text)) => ([(header::CONTENT_TYPE, kind)], text).into_response(),
        None => StatusCode::NOT_FOUND.into_response(),
    }
}

/// A question without an answer is no fault of HTTP, so the page is told in the body.
async fn ask(State(viewer): State<Arc<Viewer>>, Json(asked): Json<Asked>) -> Response {
    match answers::answer(&viewer, asked).await {
        Ok(answer) => ([(header::CONTENT_TYPE, "application/json")], answer).into_response(),
        Err(error) => Json(json!({ "error": error })).into_response(),
    }
}

async fn save(State(viewer): State<Arc<Viewer>>, Path(change): Path<String>) -> Response {
    match viewer.run(&change).await {
        Ok(run) => run.trace.clone().into_response(),
        Err(error) => (StatusCode::NOT_FOUND, error).into_response(),
    }
}

impl Server {
    pub(super) fn new(listener: TcpListener) -> io::Result<Self> {
        let mut secret = [0; 16];
        getrandom::fill(&mut secret).map_err(|error| io::Error::other(error.to_string()))?;
        let token = format!("{:032x}", u128::from_le_bytes(secret));
        listener.set_nonblocking(true)?;
        Ok(Self { gate: Gate { port: listener.local_addr()?.port(), token }, listener })
    }

    pub(super) fn address(&self) -> String {
        format!("http://127.0.0.1:{}/{}/", self.gate.port, self.gate.token)
    }

    pub(super) fn serve(self, viewer: Viewer) -> io::Result<()> {
        let root = format!("/{}", self.gate.token);
        let page = format!("{root}/");
        let routes = Router::new()
            .route(&page, get(async || file("index.html")))
            .route(&format!("{root}/{{name}}"), get(async |Path(name): Path<String>| file(&name)))
            .route(&format!("{root}/ask"), post(ask))
            .route(&format!("{root}/changed/{{change}}"), get(save))
            .route(&root, get(async move || Redirect::temporary(&page)))
            .with_state(Arc::new(viewer))
            .layer(from_fn_with_state(self.gate, guard));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime
            .block_on(async { axum::serve(tokio::net::TcpListener::from_std(self.listener)?, routes).await })
    }
}
