//! All that a command reads: its flags, the text of its query or update, and data from files, a database or the web.

pub mod args;
pub mod data;
pub mod database;
pub mod remote;
pub mod text;
