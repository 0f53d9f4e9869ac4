//! The variables that configure buckets, and what can be wrong with them.

use std::str::FromStr;

use url::Url;

/// One variable.
#[derive(Clone)]
pub(super) struct Setting {
    /// In lower case, as `object_store` has it.
    pub(super) name: String,
    pub(super) value: String,
    /// What to call it in an error.
    pub(super) source: String,
}

#[derive(Clone)]
pub(super) struct Settings(pub(super) Vec<Setting>);

impl Settings {
    pub(super) fn new(variables: impl IntoIterator<Item = (String, String)>) -> Self {
        let settings = variables.into_iter().map(|(name, value)| Setting {
            name: name.to_ascii_lowercase(),
            value: value.trim().to_owned(),
            source: name,
        });
        Self(settings.filter(|setting| !setting.value.is_empty()).collect())
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().rfind(|setting| setting.name == name).map(|setting| &*setting.value)
    }

    /// Those that start with one of `prefixes` and are keys of type `K`.
    pub(super) fn known_as<K: FromStr>(&self, prefixes: &[&str]) -> Self {
        let is_known = |Setting { name, .. }: &&Setting| {
            prefixes.iter().any(|prefix| name.starts_with(prefix)) && name.parse::<K>().is_ok()
        };
        Self(self.0.iter().filter(is_known).cloned().collect())
    }

    /// Refuses what would go into a header or a URL and cannot. No message quotes a value.
    pub(super) fn check(&self) -> Result<(), String> {
        for setting in &self.0 {
            if let Some(flaw) = setting.flaw() {
                return Err(format!("{} is not valid: {flaw}", setting.source));
            }
        }
        let pair = ["aws_access_key_id", "aws_secret_access_key"];
        if let [(Some(_), _), (None, missing)] | [(None, missing), (Some(_), _)] =
            pair.map(|name| (self.get(name), name))
        {
            return Err(format!("{} is not set", missing.to_ascii_uppercase()));
        }
        Ok(())
    }
}

impl Setting {
    fn flaw(&self) -> Option<&'static str> {
        let Self { name, value, .. } = self;
        let is = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
        let is_url =
            is(&["_endpoint", "_full_uri", "_base_url", "_service_url", "_authority_host"])
                || name.contains("_endpoint_url");
        if is(&["_service_account_key", "_certificate"]) {
            None
        } else if value.contains(char::is_control) {
            Some("it holds a line break or another control character")
        } else if is_url && !is(&["_use_fabric_endpoint"]) {
            let is_web = Url::parse(value).is_ok_and(|url| url.scheme().starts_with("http"));
            let is_sound = value.parse::<http::Uri>().is_ok_and(|uri| uri.scheme().is_some());
            (!is_web || !is_sound)
                .then_some("it must be a URL that starts with https:// or http://")
        } else if name == "aws_access_key_id" && value.contains(['"', '\'', ' ']) {
            Some("it holds a quote or a space")
        } else if is(&["_region", "_account_name"]) {
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
            (!value.chars().all(is_plain)).then_some("it may hold only letters, digits and hyphens")
        } else {
            (is(&["_id", "_token"]) && !value.is_ascii()).then_some("it must be plain ASCII")
        }
    }
}
