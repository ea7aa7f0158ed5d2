//! Keep-alive: finds out that a silent peer is gone.

use std::convert::Infallible;
use std::time::Duration;

use pallas_network::miniprotocols::keepalive::Message;
use tokio::time::timeout;

use super::{Fault, KEEP_ALIVE, Mux, SMALL};

const PERIOD: Duration = Duration::from_secs(10);
const ECHO_TIME: Duration = Duration::from_secs(60);
const REQUEST_TIME: Duration = Duration::from_secs(97);

pub(in crate::cardano) async fn client(mux: &Mux) -> Result<Infallible, Fault> {
    let mut cookie: u16 = 0;
    loop {
        cookie = cookie.wrapping_add(1);
        mux.send(KEEP_ALIVE, Message::KeepAlive(cookie)).await;
        match mux.receive_within(KEEP_ALIVE, SMALL, Some(ECHO_TIME)).await? {
            Message::ResponseKeepAlive(echo) if echo == cookie => {}
            Message::ResponseKeepAlive(_) => {
                return Err(Fault::Consensus("it echoed another cookie".to_owned()));
            }
            _ => return Err(Fault::OutOfTurn(KEEP_ALIVE)),
        }
        if let Ok(early) = timeout(PERIOD, mux.receive::<Message>(KEEP_ALIVE, SMALL)).await {
            return early.and(Err(Fault::OutOfTurn(KEEP_ALIVE)));
        }
    }
}

pub(in crate::cardano) async fn server(mux: &Mux) -> Result<Infallible, Fault> {
    loop {
        // It begins with any other protocol, so no peer can hold a place in silence.
        let message = tokio::select! {
            message = mux.receive(KEEP_ALIVE, SMALL) => message?,
            () = mux.busy_for(REQUEST_TIME) => return Err(Fault::Timeout(KEEP_ALIVE, REQUEST_TIME)),
        };
        mux.set_running(KEEP_ALIVE, !matches!(message, Message::Done));
        match message {
            Message::KeepAlive(cookie) => mux.send(KEEP_ALIVE, Message::ResponseKeepAlive(cookie)).await,
            Message::Done => {}
            Message::ResponseKeepAlive(_) => return Err(Fault::OutOfTurn(KEEP_ALIVE)),
        }
    }
}
