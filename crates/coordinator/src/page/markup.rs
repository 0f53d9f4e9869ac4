//! The pieces of HTML that both pages use.

use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use smalti_engine::ByteSize;
use smalti_proto::Timestamp;
use smalti_proto::v1::Job;

/// Maud escapes every value. This is the second line of defence.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

pub(super) fn frame(title: &str, reload_seconds: Option<u8>, content: &Markup) -> Response {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                @if let Some(seconds) = reload_seconds { meta http-equiv="refresh" content=(seconds); }
                link rel="icon" href="data:,";
                title { (title) " · smalti" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header { a href="/" { "smalti" } }
                main { (content) }
            }
        }
    };
    ([(CONTENT_SECURITY_POLICY, POLICY), (CACHE_CONTROL, "no-store")], Html(page.into_string()))
        .into_response()
}

/// A job's name, or else its schedule's or its manifest's.
pub(super) fn title_of(job: &Job) -> &str {
    let Some(spec) = &job.spec else { return &job.id };
    let file = spec.output.rsplit('/').next().unwrap_or_default();
    [spec.name.as_str(), job.schedule.as_str(), file]
        .into_iter()
        .find(|title| !title.is_empty())
        .unwrap_or(&job.id)
}

pub(super) fn badge(state: impl std::fmt::Display) -> Markup {
    html! { span class={ "state " (state) } { (state) } }
}

/// A schedule's name, which is safe in a URL, leading to its jobs.
pub(super) fn schedule_link(name: &str) -> Markup {
    html! { a href={ "/?schedule=" (name) } { (name) } }
}

pub(super) fn progress(job: &Job) -> Markup {
    html! {
        @if job.bytes_total > 0 {
            span.bytes {
                progress value=(job.bytes_done) max=(job.bytes_total) {}
                (ByteSize(job.bytes_done)) " of " (ByteSize(job.bytes_total))
            }
        } @else if job.result.is_some() {
            span.none { "nothing had changed" }
        }
    }
}

pub(super) fn time(time: Option<Timestamp>) -> Markup {
    html! {
        @if let Some(time) = time {
            time datetime=(time) { (time.to_string().replace('T', " ").replace('Z', " UTC")) }
        } @else {
            span.none { "–" }
        }
    }
}
