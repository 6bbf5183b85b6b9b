//! HTTP, WebSocket, access control, metrics and the console.

mod api;
pub mod auth;
mod error;

pub use error::ApiError;
