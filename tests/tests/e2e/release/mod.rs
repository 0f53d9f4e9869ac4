//! What each release stored and promised, from its fixtures in `tests/releases/`.

mod database;
mod interface;
mod library;
mod mosaics;
