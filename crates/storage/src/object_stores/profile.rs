//! Taking keys, region and endpoint from the profile that `AWS_PROFILE` names.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::settings::{Setting, Settings};

/// Each variable that a profile can stand in for, its key there, and the variables that overrule it.
const TAKEN: [(&str, &str, &[&str]); 5] = [
    ("aws_access_key_id", "aws_access_key_id", &[]),
    ("aws_secret_access_key", "aws_secret_access_key", &[]),
    ("aws_session_token", "aws_session_token", &[]),
    ("aws_region", "region", &["aws_region", "aws_default_region"]),
    ("aws_endpoint", "endpoint_url", &["aws_endpoint", "aws_endpoint_url", "aws_endpoint_url_s3"]),
];
/// Keys by which a profile gets its credentials from a program or a service.
const INDIRECT: [&str; 4] = ["credential_process", "role_arn", "sso_session", "sso_start_url"];

type Section = HashMap<String, String>;

/// The settings with those of the profile, if one is named and no keys are.
pub(super) fn with_profile(settings: &Settings) -> Result<Settings, String> {
    let mut all = settings.clone();
    let has_keys = ["aws_access_key_id", "aws_secret_access_key"].map(|name| settings.get(name));
    let (Some(name), [None, None]) = (settings.get("aws_profile"), has_keys) else {
        return Ok(all);
    };
    let profile = read(settings, name)?;
    if let Some(key) = INDIRECT.iter().find(|key| profile.contains_key(**key))
        && (*key == "role_arn" || !profile.contains_key("aws_access_key_id"))
    {
        return Err(format!(
            "AWS_PROFILE names a profile with {key}, which smalti cannot follow; \
             run eval \"$(aws configure export-credentials --format env)\" first, \
             and set AWS_REGION and any AWS_ENDPOINT"
        ));
    }
    // A token belongs to the keys that it came with.
    all.0.retain(|setting| !["aws_session_token", "aws_token"].contains(&&*setting.name));
    for (variable, key, overruling) in TAKEN {
        if let Some(value) = profile.get(key)
            && overruling.iter().all(|name| settings.get(name).is_none())
        {
            let source = format!("{key} in the profile that AWS_PROFILE names");
            all.0.push(Setting { name: variable.into(), value: value.clone(), source });
        }
    }
    Ok(all)
}

fn read(settings: &Settings, name: &str) -> Result<Section, String> {
    let config = file(settings, "AWS_CONFIG_FILE", "config")?;
    let credentials = file(settings, "AWS_SHARED_CREDENTIALS_FILE", "credentials")?;
    let configured = section(&config, &["profile", name])
        .or_else(|| section(&config, &[name]).filter(|_| name == "default"));
    let sections = [configured, section(&credentials, &[name])];
    if sections.iter().all(Option::is_none) {
        return Err(format!("AWS_PROFILE names `{name}`, which is in neither of the AWS files"));
    }
    let mut profile: Section = sections.into_iter().flatten().flatten().collect();
    let services = profile.get("services").and_then(|name| section(&config, &["services", name]));
    let for_s3 = services.as_ref().unwrap_or(&profile).get("s3.endpoint_url").cloned();
    profile.extend(for_s3.map(|url| ("endpoint_url".to_owned(), url)));
    Ok(profile)
}

/// The text of the file that `variable` names, or else of `~/.aws/NAME`. A missing file is empty.
fn file(settings: &Settings, variable: &str, name: &str) -> Result<String, String> {
    let usual = format!("~/.aws/{name}");
    let given = settings.get(&variable.to_ascii_lowercase()).unwrap_or(&usual);
    let path = match (given.strip_prefix("~/"), settings.get("home")) {
        (Some(rest), Some(home)) => Path::new(home).join(rest),
        (Some(_), None) => return Ok(String::new()),
        (None, _) => PathBuf::from(given),
    };
    match std::fs::read(&path) {
        Ok(bytes) if bytes.contains(&0) => {
            Err(format!("{} ({variable}) must be saved as UTF-8", path.display()))
        }
        Ok(bytes) => {
            Ok(String::from_utf8_lossy(&bytes).replace('\u{feff}', "").replace('\r', "\n"))
        }
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(String::new()),
        Err(error) => Err(format!("{} ({variable}) cannot be read: {error}", path.display())),
    }
}

/// The keys under a heading. One that is indented under `s3 =` is given as `s3.KEY`.
fn section(text: &str, heading: &[&str]) -> Option<Section> {
    let (mut found, mut is_inside, mut parent) = (None::<Section>, false, None);
    for line in text.lines().filter(|line| !line.trim_start().starts_with(['#', ';'])) {
        if let Some((title, _)) =
            line.trim().strip_prefix('[').and_then(|rest| rest.split_once(']'))
        {
            let words = title.split_whitespace().map(|word| word.trim_matches(['"', '\'']));
            (is_inside, parent) = (words.collect::<Vec<_>>().join(" ") == heading.join(" "), None);
            if is_inside {
                found.get_or_insert_default();
            }
        } else if let Some((key, value)) = line.split_once(['=', ':']).filter(|_| is_inside) {
            let (depth, value) = (key.len() - key.trim_start().len(), value.trim());
            let key = key.trim().to_ascii_lowercase();
            parent = parent.filter(|(_, parent_depth)| depth > *parent_depth);
            match &parent {
                None if value.is_empty() => parent = Some((key, depth)),
                None => found.get_or_insert_default().extend([(key, value.into())]),
                Some((name, _)) => {
                    found.get_or_insert_default().extend([(format!("{name}.{key}"), value.into())]);
                }
            }
        }
    }
    found
}
