//! A subscription's frames as server-sent events.
//!
//! An event's id is the `seq` up to which the client has everything, so a client that reconnects
//! with `Last-Event-ID` misses nothing, even if it had not yet had a match.

use std::convert::Infallible;
use std::fmt::Write;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Query};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt};

use super::subscribe::{Wanted, wrong};
use super::{Result, Shared};
use crate::broker::{Attachment, Broker, CloseReason, Outbox};
use crate::server::auth::Access;

/// Events are sent in pieces of about this size.
const PIECE_BYTES: usize = 64 << 10;

pub async fn get(
    broker: Shared,
    access: Access,
    Path(name): Path<String>,
    Query(mut wanted): Query<Wanted>,
    headers: HeaderMap,
) -> Result<Response> {
    if wanted.consumer.is_some() {
        return Err(wrong(
            "consumer",
            "events cannot be acknowledged: resume with Last-Event-ID",
        ));
    }
    wanted.name = Some(name);
    if let Some(id) = headers.get("last-event-id").filter(|id| !id.is_empty()) {
        let seq = id.to_str().ok().and_then(|id| id.parse::<u64>().ok());
        wanted.from = seq
            .ok_or_else(|| wrong("Last-Event-ID", "Last-Event-ID is not a seq"))?
            .saturating_add(1)
            .into();
    }
    let (request, outbox) = (
        wanted.resolve(&broker, &access, None).await?,
        broker.outbox(),
    );
    let attachment = broker.subscribe(request, &outbox).await?;
    let body = Body::from_stream(events(broker.0, outbox, attachment).map(Ok::<_, Infallible>));
    // The second keeps a proxy from holding events back.
    let headers = [
        (header::CONTENT_TYPE.as_str(), "text/event-stream"),
        ("x-accel-buffering", "no"),
    ];
    Ok((headers, body).into_response())
}

/// Counts the end of the response, which is mostly that the server drops it.
struct Ending(Arc<Broker>, CloseReason);

impl Drop for Ending {
    fn drop(&mut self) {
        self.0.count_close(self.1);
    }
}

fn events(
    broker: Arc<Broker>,
    outbox: Arc<Outbox>,
    attachment: Attachment,
) -> impl Stream<Item = String> {
    async_stream::stream! {
        let mut ending = Ending(Arc::clone(&broker), CloseReason::Client);
        loop {
            let over = attachment.has_ended() || ending.1 == CloseReason::Shutdown;
            let mut piece = String::new();
            while let Some(parcel) = outbox.take() {
                for frame in parcel.frames() {
                    if let Some(seq) = frame.completes {
                        let _ = writeln!(piece, "id: {seq}");
                    }
                    piece.extend(["data: "].into_iter().chain(frame.parts).chain(["\n\n"]));
                    if piece.len() >= PIECE_BYTES {
                        yield std::mem::take(&mut piece);
                    }
                }
            }
            if !piece.is_empty() {
                yield piece;
            }
            if over {
                break;
            }
            tokio::select! {
                () = outbox.arrival() => {}
                () = broker.closing() => ending.1 = CloseReason::Shutdown,
                () = tokio::time::sleep(broker.limits().ping_interval()) => yield ": ping\n\n".to_owned(),
            }
        }
    }
}
