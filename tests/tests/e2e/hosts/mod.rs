//! Networks, stores and web servers with the habits of real ones.

mod patience;
mod settings;
mod stores;
mod web;
