//! Reads subscriptions from files and folders.
