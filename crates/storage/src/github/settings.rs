//! The variables that GitHub Actions sets, and that `gh` reads.

use http::HeaderValue;
use url::Url;

use super::api::under;

const SERVER: &str = "https://github.com";
const API: &str = "https://api.github.com";

#[derive(Clone)]
pub(super) struct Settings {
    pub(super) api: Url,
    /// Where downloads are. It is unknown if only another API is named.
    pub(super) server: Option<Url>,
    /// The value of `Authorization`.
    pub(super) token: Option<HeaderValue>,
}

impl Settings {
    /// No message quotes a value.
    pub(super) fn new(variables: &[(String, String)]) -> Result<Self, String> {
        let get = |wanted: &str| {
            let (_, value) = variables.iter().rfind(|(name, _)| name == wanted)?;
            Some(value.trim()).filter(|value| !value.is_empty())
        };
        let (api, server) = match (get("GITHUB_API_URL"), get("GITHUB_SERVER_URL")) {
            (None | Some(API), None) | (None, Some(SERVER)) => (Some(API), Some(SERVER)),
            other => other,
        };
        let server = server.map(|text| web_url("GITHUB_SERVER_URL", text)).transpose()?;
        let api = match (api, &server) {
            // GitHub Enterprise Server has its API there.
            (None, Some(server)) => under(server, &["api", "v3"]),
            (text, _) => web_url("GITHUB_API_URL", text.unwrap_or(API))?,
        };
        let token = ["GITHUB_TOKEN", "GH_TOKEN"].into_iter().find_map(|name| {
            let value = Some(format!("Bearer {}", get(name)?)).filter(|text| text.is_ascii());
            let value = value.and_then(|text| HeaderValue::try_from(text).ok());
            Some(value.ok_or(format!("{name} is not valid: it must be one line of plain ASCII")))
        });
        let mut token = token.transpose()?;
        if let Some(token) = &mut token {
            token.set_sensitive(true);
        }
        Ok(Self { api, server, token })
    }
}

fn web_url(variable: &str, text: &str) -> Result<Url, String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or(format!(
        "{variable} is not valid: it must be a URL that starts with https:// or http://"
    ))
}
