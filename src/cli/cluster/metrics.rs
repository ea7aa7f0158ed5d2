//! Serves a node's metrics over HTTP.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::serve::Listener;
use natcalc_network::cluster::Metrics;
use tokio::io::{DuplexStream, copy_bidirectional, duplex};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

/// Of more connections, the oldest is closed.
const CONNECTIONS: usize = 32;
const BUFFER: usize = 8192;

/// axum keeps any number of silent connections for ever, which would leave the node no file descriptors.
struct Bounded {
    listener: TcpListener,
    /// The tasks that own the sockets.
    open: VecDeque<JoinHandle<()>>,
}

impl Listener for Bounded {
    type Io = DuplexStream;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (DuplexStream, SocketAddr) {
        let ((mut socket, address), (mut near, far)) =
            (Listener::accept(&mut self.listener).await, duplex(BUFFER));
        self.open.retain(|task| !task.is_finished());
        self.open
            .push_back(tokio::spawn(async move { drop(copy_bidirectional(&mut socket, &mut near).await) }));
        if self.open.len() > CONNECTIONS {
            self.open.pop_front().iter().for_each(JoinHandle::abort);
        }
        (far, address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

/// Binds `address`, and answers there for as long as the Tokio runtime goes on.
pub(super) async fn serve(address: SocketAddr, metrics: Metrics) -> io::Result<()> {
    let listener = Bounded { listener: TcpListener::bind(address).await?, open: VecDeque::new() };
    let answer = async move || ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], metrics.text());
    tokio::spawn(
        axum::serve(listener, Router::new().route("/metrics", axum::routing::get(answer))).into_future(),
    );
    Ok(())
}
