//! HTTP, WebSocket, access control, metrics and the console.
