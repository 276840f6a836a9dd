//! `sparpath serve`: the SPARQL 1.1 Protocol and the Graph Store Protocol.
//!
//! This process only speaks HTTP. Each request runs in a worker process, which can be killed whatever it is doing.
//! A request passes through [`routes`], which uses [`access`], [`protocol`] and [`graph_store`], to [`pool`], and over
//! [`wire`] to a [`worker`]. [`version`] keeps the data that running queries read apart from updates. The page is in
//! `page/`, and a worker gives it its [`page_answers`].

mod accept;
mod access;
mod graph_store;
mod graphs;
mod page_answers;
mod pages;
mod pool;
mod process;
mod protocol;
mod routes;
mod version;
mod wire;
mod worker;

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use access::Access;
use anyhow::{Context, Result};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use pool::Pool;
use routes::Server;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};
pub use worker::work;

use crate::input::args::ServeArguments;
use crate::output::diagnostic::print_to_stderr;

/// How long running requests may go on after a signal to end.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

pub fn run(arguments: ServeArguments) -> Result<()> {
    // Bind first, so that a port that is taken is reported before a long load.
    let listener = std::net::TcpListener::bind(&arguments.bind).with_context(|| {
        format!("cannot listen on {}; choose another address with --bind", arguments.bind)
    })?;
    listener.set_nonblocking(true)?;
    let (access, prepared) = (Access::new(&arguments)?, version::first(&arguments)?);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let ended = signal_to_end()?;
        let pool = Pool::start(prepared, &arguments).await?;
        let server = Arc::new(Server::new(&arguments, access, Arc::clone(&pool)));
        print_to_stderr(format_args!("Listening for requests at http://{}\n", listener.local_addr()?));
        listen(TcpListener::from_std(listener)?, server, ended).await;
        pool.close().await;
        Ok(())
    })
}

async fn listen(listener: TcpListener, server: Arc<Server>, ended: impl Future<Output = ()>) {
    let (connections, mut ended) = (GracefulShutdown::new(), pin!(ended));
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = &mut ended => break,
        };
        let Ok((stream, _)) = accepted else {
            // There may be no file descriptor left for now.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let server = Arc::clone(&server);
        let service = service_fn(move |request| Arc::clone(&server).respond(request));
        tokio::spawn(connections.watch(
            http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service),
        ));
    }
    drop(listener);
    let _ = timeout(SHUTDOWN_GRACE, connections.shutdown()).await;
}

#[cfg(unix)]
fn signal_to_end() -> io::Result<impl Future<Output = ()>> {
    use std::task::Poll;
    use tokio::signal::unix::{SignalKind, signal};
    let signals = crate::output::guard::signals_to_end().map(|number| signal(SignalKind::from_raw(number)));
    let mut signals = signals.collect::<io::Result<Vec<_>>>()?;
    Ok(std::future::poll_fn(move |context| {
        if signals.iter_mut().any(|signal| signal.poll_recv(context).is_ready()) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }))
}

#[cfg(not(unix))]
fn signal_to_end() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
