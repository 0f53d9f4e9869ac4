//! The list of a server's tilesets, for people and for programs. Neither opens one.

use axum::http::HeaderMap;
use axum::http::header::CONTENT_SECURITY_POLICY;
use axum::response::{IntoResponse, Response};
use maud::{DOCTYPE, PreEscaped};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use crate::catalog::Names;
use crate::reply::revalidated;

const IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";
const STYLES: &str = "body { font: 16px/1.6 system-ui, sans-serif; max-width: 44rem; margin: 2rem auto; padding: 0 1rem }
    li { display: flex; justify-content: space-between; gap: 1rem; border-top: 1px solid #8884; overflow-wrap: anywhere }
    ul { padding: 0 }";

fn segment(name: &str) -> String {
    utf8_percent_encode(name, IN_SEGMENT).to_string()
}

pub(crate) fn json(names: &Names, base_url: &str, request: &HeaderMap) -> Response {
    let describe = |name: &String| {
        let url = format!("{base_url}/{}/", segment(name));
        json!({"name": name, "tilejson": format!("{url}tiles.json"), "viewer": url})
    };
    let document = json!({"tilesets": names.keys().map(describe).collect::<Vec<_>>()});
    revalidated(request, "application/json", document.to_string().into())
}

pub(crate) fn html(names: &Names, request: &HeaderMap) -> Response {
    let page = maud::html! {
        (DOCTYPE)
        html lang="en" {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            meta name="color-scheme" content="light dark";
            title { "smalti" }
            style { (PreEscaped(STYLES)) }
            h1 { "Tilesets" }
            @if names.is_empty() { p { "There are none here yet." } }
            ul {
                @for name in names.keys() {
                    li {
                        a href={ "./" (segment(name)) "/" } { (name) }
                        a href={ "./" (segment(name)) "/tiles.json" } { "TileJSON" }
                    }
                }
            }
        }
    };
    let page = revalidated(request, "text/html; charset=utf-8", page.into_string().into());
    ([(CONTENT_SECURITY_POLICY, POLICY)], page).into_response()
}
