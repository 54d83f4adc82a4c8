//! A line behind a TCP port.

use std::io;

use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::line::Line;

impl Line {
    /// Runs its devices for whoever connects. A new connection replaces the one before.
    pub async fn serve_tcp(self, listener: TcpListener) -> io::Result<()> {
        let mut connections = JoinSet::new();
        loop {
            let (stream, _) = listener.accept().await?;
            stream.set_nodelay(true)?;
            // Free the tasks of connections that have ended.
            while connections.try_join_next().is_some() {}
            let line = self.clone();
            connections.spawn(async move { line.serve(stream).await });
        }
    }
}
