//! Reading the database URL.

use reqwest::Url;
use sqlx::postgres::PgConnectOptions;

use crate::error::StartError;

/// The options that sqlx reads. It passes over any other.
const KNOWN_OPTIONS: [&str; 18] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "ssl-mode",
    "ssl-root-cert",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

/// Warns of each option that has no effect, by its name alone, since its value may be a secret.
pub(super) fn connect_options(text: &str) -> Result<PgConnectOptions, StartError> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "postgres" | "postgresql"));
    let options = text.parse::<PgConnectOptions>().ok();
    let (url, options) =
        url.zip(options).filter(|(url, _)| url.has_authority()).ok_or(StartError::DatabaseUrl)?;
    for (name, value) in url.query_pairs() {
        if !KNOWN_OPTIONS.contains(&&*name) && !name.starts_with("options[") {
            // Text with no value may be the rest of a password that has an unescaped `&`.
            let option = if value.is_empty() { "one with no value" } else { &name };
            tracing::warn!(option, "ignoring an option of the database URL");
        }
    }
    let name = options.get_application_name().unwrap_or("smalti").to_owned();
    // PgBouncer refuses this parameter, and since Postgres 12 floats are exact without it.
    Ok(options.application_name(&name).extra_float_digits(None))
}
