//! Commands, flags and their values, as command lines that the parser accepts.
//!
//! Only recording reads the layout of `--help`. Checking asks the parser itself.

use super::Facts;
use crate::{Sandbox, Smalti};

/// What is accepted though `--help` does not list it.
const UNLISTED: [&str; 16] = [
    "cog create --maxzoom 1",
    "cog create --minzoom 1",
    "partition --log-level info",
    "schedule status",
    "slice --bbox -1,-1,1,1",
    "slice --emit tilejson,mosaicjson",
    "slice --headroom 0.1",
    "slice --headroom 10%",
    "slice --size-limit 1.5G",
    "slice --size-limit 100MiB",
    "slice --size-limit 65536",
    "slice --size-limit cloudflare_object",
    "slice --size-limit github_file",
    "worker --log debug",
    "worker --log error",
    "worker --log warn",
];

/// A flag that lists no values is recorded with the first of these that it takes.
const SAMPLES: [&str; 7] =
    ["1", "64K", "1s", "0,0", "0,0,1,1", "127.0.0.1:0", "http://127.0.0.1:9"];

/// Whether the parser takes `line`. It reads up to a trailing `--help`, and then runs nothing.
pub fn accepts(line: &str) -> bool {
    let mut command = Smalti::new(&std::env::temp_dir(), &format!("{line} --help")).command();
    command.output().unwrap().status.success()
}

/// One command line for each command, flag and listed value.
pub fn lines() -> Facts {
    let mut facts = Facts::default();
    let mut note = |line: &str| {
        assert!(accepts(line), "smalti {line} is refused");
        facts.note(line.trim());
    };
    for (command, help) in helps() {
        if !command.is_empty() {
            note(&command);
        }
        for entry in entries(&help) {
            for line in uses(&command, &entry) {
                note(&line);
            }
        }
    }
    for line in UNLISTED {
        note(line);
    }
    facts
}

/// `COMMAND VARIABLE` for each variable that stands in for a flag.
pub fn variables() -> Facts {
    let mut facts = Facts::default();
    for (command, help) in helps() {
        for variable in variables_in(&help) {
            facts.note(format!("{command} {variable}"));
        }
    }
    facts
}

/// The variables that a help text ties to flags.
pub fn variables_in(help: &str) -> Vec<String> {
    let names = help.split("[env:").skip(1).filter_map(|rest| rest.split(['=', ']']).next());
    names.map(|name| name.trim().to_owned()).collect()
}

/// Every command, the empty one included, with its short help.
fn helps() -> Vec<(String, String)> {
    let (sandbox, mut waiting, mut helps) = (Sandbox::empty(), vec![String::new()], Vec::new());
    while let Some(command) = waiting.pop() {
        let help = sandbox.smalti(&format!("{command} -h")).succeeds().text();
        // Under any heading, a command is a lower-case word that is indented by two.
        let words = help.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        let names = words.filter(|word| word.starts_with(char::is_lowercase) && *word != "help");
        waiting.extend(names.map(|name| format!("{command} {name}").trim().to_owned()));
        helps.push((command, help));
    }
    helps
}

/// The words of each flag or positional argument in a help text.
fn entries(help: &str) -> Vec<Vec<&str>> {
    let mut entries: Vec<Vec<&str>> = Vec::new();
    for line in help.lines() {
        let indent = line.len() - line.trim_start().len();
        if (2..=6).contains(&indent) && line.trim_start().starts_with(['-', '<', '[']) {
            entries.push(Vec::new());
        }
        if let Some(entry) = entries.last_mut() {
            entry.extend(line.split_whitespace());
        }
    }
    entries
}

/// The command lines that use one entry: each of its names, with each of its listed values.
fn uses(command: &str, entry: &[&str]) -> Vec<String> {
    let text = entry.join(" ");
    let listed = |label: &str| {
        let list = text.split_once(label).and_then(|(_, rest)| rest.split_once(']'));
        list.into_iter().flat_map(|(list, _)| list.split(", "))
    };
    let names: Vec<_> = entry.iter().take_while(|word| word.starts_with('-')).collect();
    if names.is_empty() {
        return listed("[possible values: ").map(|value| format!("{command} {value}")).collect();
    }

    let takes_value = entry[names.len()].starts_with('<');
    let mut lines = Vec::new();
    for name in names {
        let flag = format!("{command} {}", name.trim_end_matches([',', '.']));
        let with = |value| format!("{flag} {value}");
        let values: Vec<_> =
            listed("[possible values: ").chain(listed("[default: ")).map(with).collect();
        if !takes_value {
            lines.push(flag);
        } else if values.is_empty() {
            let sample = SAMPLES.into_iter().map(with).find(|line| accepts(line));
            lines.push(sample.unwrap_or_else(|| panic!("{flag} takes none of the samples")));
        } else {
            lines.extend(values);
        }
    }
    lines
}
