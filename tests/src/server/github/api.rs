//! The routes of the two hosts.

use std::collections::HashMap;
use std::time::{Duration, Instant, SystemTime};

use axum::body::Body;
use bytes::Bytes;
use hyper::http::request::Parts;
use hyper::{Method, Response};
use percent_encoding::percent_decode_str;
use reqwest::Url;
use serde_json::{Value, json};

use super::state::{Asset, Mishap, Release, State};
use crate::server::requested_range;

const TOKEN: &str = "Bearer dummy-github-token";
const MAX_ASSETS: usize = 1000;

type Query = HashMap<String, String>;

fn query_of(head: &Parts) -> Query {
    Url::parse(&format!("http://host{}", head.uri)).unwrap().query_pairs().into_owned().collect()
}

pub(super) fn answer(state: &mut State, head: &Parts, body: Bytes) -> Response<Body> {
    let decode = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
    let parts: Vec<_> = head.uri.path().split('/').skip(1).map(decode).collect();
    let token = head.headers.get("authorization");
    let path = match parts.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["owner", "maps", "releases", "download", tag, name] if !state.is_private => {
            return redirect(
                state,
                state.published(tag).and_then(|release| state.named(release.id, name)),
            );
        }
        ["api", _, "repos", "owner", "maps", "releases", ref path @ ..] => path.to_vec(),
        _ => return reply(404, &json!({"message": "Not Found"})),
    };
    if state.quiet_until.is_some_and(|end| Instant::now() < end) {
        state.offences.push(format!("{} was called within a rate limit", head.uri));
    }
    let is_read = head.method == Method::GET;
    match token {
        _ if !head.headers.contains_key("user-agent") => reply(403, &json!({})),
        Some(token) if token != TOKEN => reply(401, &json!({"message": "Bad credentials"})),
        None if !is_read || state.is_private => reply(404, &json!({"message": "Not Found"})),
        _ if is_read => read(state, head, &path),
        _ => change(state, head, &path, body),
    }
}

fn read(state: &State, head: &Parts, path: &[&str]) -> Response<Body> {
    let is_named = |id: usize, text: &str| id.to_string() == text;
    match *path {
        [] => {
            let may_see = |release: &&Release| {
                !release.is_draft || head.headers.contains_key("authorization")
            };
            page(
                head,
                &state
                    .releases
                    .iter()
                    .rev()
                    .filter(may_see)
                    .map(|one| release(state, one))
                    .collect::<Vec<_>>(),
            )
        }
        ["tags", tag] => state
            .published(tag)
            .map_or(reply(404, &json!({})), |one| reply(200, &release(state, one))),
        ["assets", id] => {
            let found = state.assets.iter().find(|asset| is_named(asset.id, id));
            match found.filter(|_| head.headers["accept"] != "application/octet-stream") {
                Some(found) => reply(200, &asset(state, found)),
                None => redirect(state, found),
            }
        }
        [id, "assets"] => {
            let own = state.assets.iter().filter(|one| is_named(one.release, id));
            page(head, &own.map(|one| asset(state, one)).collect::<Vec<_>>())
        }
        _ => reply(404, &json!({})),
    }
}

fn change(state: &mut State, head: &Parts, path: &[&str], body: Bytes) -> Response<Body> {
    let fields: Value = serde_json::from_slice(&body).unwrap_or_default();
    let text = |key: &str| fields[key].as_str().unwrap_or_default();
    if path.len() < 2 && fields["make_latest"] != "false" {
        state.offences.push("a release was made the latest".into());
    }
    let id = match (head.method.as_str(), path) {
        ("POST", []) if state.published(text("tag_name")).is_some() => {
            return invalid("already_exists");
        }
        ("POST", []) => state.create(text("tag_name"), fields["draft"] == true, text("body")),
        ("PATCH", [id]) => id.parse().unwrap(),
        ("POST", [id, "assets"]) => return upload(state, id.parse().unwrap(), head, body),
        (_, ["assets", id]) => {
            return change_asset(state, id.parse().unwrap(), fields["name"].as_str());
        }
        _ => return reply(404, &json!({})),
    };
    let at = state.releases.iter().position(|release| release.id == id).unwrap();
    state.releases[at].is_draft = fields["draft"] == true;
    reply(201, &release(state, &state.releases[at]))
}

/// Renames an asset or, with no name, deletes it.
fn change_asset(state: &mut State, id: usize, name: Option<&str>) -> Response<Body> {
    let Some(at) = state.assets.iter().position(|asset| asset.id == id) else {
        return reply(404, &json!({}));
    };
    let release = state.assets[at].release;
    match name.map(rewritten) {
        _ if state.is_frozen(release) => invalid("immutable release"),
        Some(name) if state.named(release, &name).is_some_and(|other| other.id != id) => {
            invalid("already_exists")
        }
        Some(name) => {
            state.assets[at].name = name;
            reply(200, &asset(state, &state.assets[at]))
        }
        None => {
            state.assets.remove(at);
            Response::builder().status(204).body(Body::empty()).unwrap()
        }
    }
}

fn upload(state: &mut State, release: usize, head: &Parts, body: Bytes) -> Response<Body> {
    let name = rewritten(&query_of(head)["name"]);
    if body.is_empty()
        || ["content-length", "content-type"].iter().any(|name| !head.headers.contains_key(*name))
    {
        return reply(400, &json!({"message": "Bad Content-Length"}));
    } else if state.is_frozen(release) {
        return invalid("immutable release");
    } else if state.named(release, &name).is_some() {
        return invalid("already_exists");
    } else if state.assets.iter().filter(|asset| asset.release == release).count() >= MAX_ASSETS {
        return invalid("file_count");
    }
    let content = match state.mishaps.pop_front().unwrap_or(Mishap::None) {
        Mishap::None => {
            state.store(release, &name, Some(body));
            return reply(201, &asset(state, state.assets.last().unwrap()));
        }
        Mishap::Starter => None,
        Mishap::LostReply => Some(body),
        Mishap::Garbled => Some(body.iter().map(|byte| !byte).collect()),
        limit => return rate_limited(state, limit),
    };
    state.store(release, &name, content);
    reply(502, &json!({}))
}

fn rate_limited(state: &mut State, limit: Mishap) -> Response<Body> {
    state.quiet_until = Some(Instant::now() + Duration::from_secs(1));
    let reset = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 2;
    let response = Response::builder().status(403);
    let response = if limit == Mishap::SecondaryLimit {
        response.header("retry-after", 1)
    } else {
        response.header("x-ratelimit-remaining", 0).header("x-ratelimit-reset", reset)
    };
    response.body(r#"{"message": "You have exceeded a rate limit."}"#.into()).unwrap()
}

/// The host that signed URLs lead to. It sends no CORS headers.
pub(super) fn blob(state: &mut State, head: &Parts) -> Response<Body> {
    if head.headers.contains_key("authorization") {
        state.offences.push("the token went to another host".into());
    }
    let found = state.assets.iter().find(|asset| asset.id.to_string() == head.uri.path()[1..]);
    let Some((id, content)) = found.and_then(|asset| Some((asset.id, asset.content.clone()?)))
    else {
        return reply(404, &json!({}));
    };
    if query_of(head)["key"] != state.signing_key.to_string() {
        return reply(618, &json!("jwt:expired"));
    }
    let (response, size) = (Response::builder().header("etag", format!("\"{id}\"")), content.len());
    let Some(range) = requested_range(&head.headers) else {
        return response.body(content.into()).unwrap();
    };
    let [start, end] = [range.start, range.end].map(|at| usize::try_from(at).unwrap().min(size));
    if start >= end {
        return reply(416, &json!({}));
    }
    let response =
        response.status(206).header("content-range", format!("bytes {start}-{}/{size}", end - 1));
    response.body(content.slice(start..end).into()).unwrap()
}

fn redirect(state: &State, asset: Option<&Asset>) -> Response<Body> {
    let Some(asset) = asset.filter(|asset| asset.content.is_some()) else {
        return reply(404, &json!({}));
    };
    let signed = format!("{}/{}?key={}", state.origins[1], asset.id, state.signing_key);
    Response::builder().status(302).header("location", signed).body(Body::empty()).unwrap()
}

/// Short lists are cut into tiny pages, so that every test follows links.
fn page(head: &Parts, items: &[Value]) -> Response<Body> {
    let size = if items.len() < 100 { 5 } else { 100 };
    let number: usize = query_of(head).get("page").map_or(1, |page| page.parse().unwrap());
    let mut response = reply(200, &json!(items.chunks(size).nth(number - 1).unwrap_or_default()));
    if items.len() > size * number {
        let host = head.headers["host"].to_str().unwrap();
        let link = format!("<http://{host}{}?page={}>; rel=\"next\"", head.uri.path(), number + 1);
        response.headers_mut().insert("link", link.parse().unwrap());
    }
    response
}

fn release(state: &State, release: &Release) -> Value {
    let (Release { id, tag, is_draft, body }, origin) = (release, &state.origins[0]);
    json!({
        "id": id, "tag_name": tag, "draft": is_draft, "body": body, "immutable": state.is_frozen(*id),
        "upload_url": format!("{origin}/api/uploads/repos/owner/maps/releases/{id}/assets{{?name,label}}"),
    })
}

fn asset(state: &State, Asset { id, name, content, digest, .. }: &Asset) -> Value {
    json!({
        "id": id, "name": name, "digest": digest, "size": content.as_ref().map_or(0, Bytes::len),
        "state": if content.is_some() { "uploaded" } else { "starter" },
        "url": format!("{}/api/v3/repos/owner/maps/releases/assets/{id}", state.origins[0]),
    })
}

fn rewritten(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric() && !"-_+@".contains(c));
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(".")
}

fn invalid(code: &str) -> Response<Body> {
    reply(422, &json!({"message": "Validation Failed", "errors": [{"code": code}]}))
}

fn reply(status: u16, document: &Value) -> Response<Body> {
    Response::builder().status(status).body(document.to_string().into()).unwrap()
}
