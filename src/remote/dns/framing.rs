//! DNS messages on a TCP stream, each behind its length.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

/// For one whole message in either direction (RFC 7766 6.2.3).
const PATIENCE: Duration = Duration::from_secs(10);

/// RFC 1035 4.2.2
pub async fn read_message(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let read = async {
        let mut message = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut message).await.map(|_| message)
    };
    timeout(PATIENCE, read).await.map_err(|_| {
        io::Error::other(format!("no whole message within {} s", PATIENCE.as_secs()))
    })?
}

pub async fn write_message(
    stream: &mut (impl AsyncWrite + Unpin),
    message: &[u8],
) -> io::Result<()> {
    let length = u16::try_from(message.len()).map_err(io::Error::other)?;
    timeout(
        3 * PATIENCE,
        stream.write_all(&[&length.to_be_bytes(), message].concat()),
    )
    .await?
}
