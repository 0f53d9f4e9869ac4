//! The first page of `--help`: commands in groups, and examples.

use clap::Command;

const GROUPS: [(&str, &[&str]); 5] = [
    ("Make and publish", &["slice", "join", "extract", "update", "sync", "rollback"]),
    ("Look and check", &["serve", "show", "tile", "verify", "export", "cog"]),
    ("Run a cluster", &["coordinator", "worker", "job", "schedule", "migrate"]),
    ("In place of pmtiles-mosaic", &["partition", "partition-basic", "download-mosaic"]),
    ("Other", &["completions"]),
];

const EXAMPLES: [&str; 3] = [
    "$ smalti slice planet.pmtiles -o out/ --size-limit 512M",
    "$ smalti serve out/planet.mosaic.json",
    "$ smalti extract out/planet.mosaic.json tuscany.pmtiles --bbox 9.6,42.2,12.4,44.5",
];

/// Replaces the one long list of commands, which is all that clap can print.
pub(crate) fn grouped(cli: Command) -> Command {
    let (heading, literal) = (cli.get_styles().get_header(), cli.get_styles().get_literal());
    let row = |command: &Command| {
        let about = command.get_about().map(ToString::to_string).unwrap_or_default();
        format!("  {literal}{:16}{literal:#} {about}\n", command.get_name())
    };
    let group = |(title, names): (&str, &[&str])| {
        let rows: String =
            names.iter().filter_map(|name| cli.find_subcommand(name)).map(row).collect();
        format!("{heading}{title}:{heading:#}\n{rows}\n")
    };
    let (groups, examples) = (GROUPS.map(group).concat(), EXAMPLES.join("\n  "));
    let template = format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{groups}{heading}Options:{heading:#}\n{{options}}\n\n\
         {heading}Examples:{heading:#}\n  {examples}\n\n`smalti COMMAND --help` lists a command's own options."
    );
    cli.help_template(template)
}
