//! The manual holds: its commands run as they are written, and its links lead somewhere.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use smalti_tests::cluster::{Api, Database};
use smalti_tests::tools::{self, repository};
use smalti_tests::{Running, Sandbox, Smalti};

use crate::example::COUNTRIES;

/// A block is skipped if it has one of these texts, and for no other reason.
const SKIPPED: [(&str, &str); 11] = [
    ("://", "it names a bucket or another host"),
    (" SOURCE...", "it is a synopsis"),
    (" TARGET ", "it is a synopsis"),
    ("-HASH", "it has a placeholder"),
    ("scripts/", "it runs a script of the repository"),
    ("cargo install ", "it compiles"),
    ("cargo add ", "it needs a registry"),
    ("cargo run --package ", "it compiles"),
    ("npm ", "it needs a registry"),
    ("git push", "it needs a remote"),
    ("aws ", "it needs a cloud"),
];

/// What changes in a block before it is judged and run. Fixed ports would collide with other tests.
const REPLACED: [(&str, &str); 5] = [
    ("cargo run -- ", "smalti "),
    ("createdb smalti", "true"),
    ("postgres://localhost/smalti", "\"$DATABASE\""),
    ("http://127.0.0.1:7070", "$SMALTI_COORDINATOR"),
    ("curl ", "curl --fail "),
];

/// The languages of the blocks that hold no commands.
const OTHER_LANGUAGES: [&str; 5] = ["js", "json", "sql", "toml", "yaml"];
/// Catches a rule that skips too much.
const LEAST_BLOCKS_RUN: usize = 24;

const CUBE: &[u8] = include_bytes!("../../releases/0.1.0/mosaics/s2/first.pmtiles");

/// A Markdown file.
struct Page {
    path: PathBuf,
    /// The lines outside fences.
    prose: Vec<String>,
    /// The language and the text of each fenced block.
    blocks: Vec<(String, String)>,
}

impl Page {
    fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let (mut prose, mut blocks) = (Vec::new(), Vec::new());
        let mut lines = text.lines();
        while let Some(line) = lines.next() {
            if let Some(language) = line.trim().strip_prefix("```") {
                let inside: Vec<_> =
                    lines.by_ref().take_while(|line| line.trim() != "```").collect();
                blocks.push((language.to_owned(), inside.join("\n")));
            } else {
                prose.push(line.to_owned());
            }
        }
        Self { path: path.to_owned(), prose, blocks }
    }

    fn shell_blocks(&self) -> Vec<&str> {
        for (language, _) in &self.blocks {
            let is_known = language == "sh" || OTHER_LANGUAGES.contains(&language.as_str());
            assert!(is_known, "{}: mark commands as sh, not {language:?}", self.path.display());
        }
        let shell = self.blocks.iter().filter(|(language, _)| language == "sh");
        shell.map(|(_, block)| block.as_str()).collect()
    }

    fn relative_links(&self) -> Vec<&str> {
        let starts = self.prose.iter().flat_map(|line| line.split("](").skip(1));
        let links = starts.map(|rest| rest.split_once(')').unwrap().0);
        links.filter(|link| !link.contains("://")).collect()
    }

    /// Whether GitHub gives one of the headings this anchor.
    fn has_anchor(&self, anchor: &str) -> bool {
        self.prose.iter().filter(|line| line.starts_with('#')).any(|heading| {
            let mut slug = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            slug.retain(|c| c.is_alphanumeric() || matches!(c, '-' | '_'));
            slug == anchor
        })
    }
}

/// A shell in a folder that has what the manual assumes, and nothing that another page left.
struct Terminal {
    /// These come first, so that they end before their database and folder are removed.
    background: Vec<Running>,
    coordinator: Option<String>,
    database: Option<Database>,
    sandbox: Sandbox,
}

impl Terminal {
    fn open() -> Self {
        let sandbox = Sandbox::empty();
        sandbox.write("examples/countries.pmtiles", COUNTRIES);
        sandbox.write("world.s2pmtiles", CUBE);
        // This is the whole `PATH`, so a new block cannot start a program that leaves the machine.
        fs::create_dir(sandbox.path("bin")).unwrap();
        symlink(Smalti::binary(), sandbox.path("bin/smalti")).unwrap();
        symlink(installed("curl"), sandbox.path("bin/curl")).unwrap();
        Self { background: Vec::new(), coordinator: None, database: None, sandbox }
    }

    /// Runs a command to its end, unless it is a server.
    fn enter(&mut self, command: &str) {
        if let Some(server) = command.strip_suffix(" &") {
            let mut process = self.start(&format!("exec {server}"));
            if server.starts_with("smalti coordinator ") {
                self.coordinator = Some(Api::once_listening(&mut process).url);
            }
            self.background.push(process);
        } else if command.starts_with("smalti serve ") {
            let mut process = self.start(&format!("exec {command}"));
            assert_eq!(Api::once_listening(&mut process).get("/").status, 200, "{command}");
            process.terminate();
        } else {
            self.start(command).exits_with(0);
        }
    }

    fn start(&mut self, command: &str) -> Running {
        let has_any = |texts: &[&str]| texts.iter().any(|text| command.contains(*text));
        assert!(!has_any(&["--port", "--listen", " -p "]), "{command}: its port could be taken");
        let is_client =
            has_any(&["smalti worker", "smalti job", "smalti schedule", "$SMALTI_COORDINATOR"]);
        assert!(!is_client || self.coordinator.is_some(), "{command}: start a coordinator first");

        let mut bash = Command::new(installed("bash"));
        bash.args(["-e", "-o", "pipefail", "-c", command]);
        bash.current_dir(self.sandbox.path("")).stdin(Stdio::null()).env_clear();
        bash.env("PATH", self.sandbox.path("bin"));
        bash.env("SMALTI_LISTEN", "127.0.0.1:0").env("SMALTI_SERVE_LISTEN", "127.0.0.1:0");
        if let Some(url) = &self.coordinator {
            bash.env("SMALTI_COORDINATOR", url);
        }
        if command.contains("$DATABASE") {
            bash.env("DATABASE", self.database.get_or_insert_with(Database::fresh).url());
        }
        Running::spawn(bash, format!("in the manual: {command}"))
    }
}

fn installed(program: &str) -> PathBuf {
    tools::find(program).unwrap_or_else(|| panic!("{program} is not installed: use scripts/test"))
}

/// Splits a block at the ends of lines, except after a backslash or within a here-document.
fn commands(block: &str) -> Vec<String> {
    let mut commands: Vec<String> = Vec::new();
    for line in block.lines() {
        match commands.last_mut() {
            Some(last)
                if last.ends_with('\\') || (last.contains("<<EOF") && !last.ends_with("\nEOF")) =>
            {
                last.push('\n');
                last.push_str(line);
            }
            _ => commands.push(line.trim().to_owned()),
        }
    }
    commands
}

/// The Markdown files under a folder, without those of builds and of other people's packages.
fn pages_under(folder: &Path) -> Vec<Page> {
    let mut paths: Vec<_> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let mut pages = Vec::new();
    for path in paths {
        let name = path.file_name().unwrap().to_string_lossy();
        let is_ours = !name.starts_with('.') && name != "target" && name != "node_modules";
        if is_ours && path.is_dir() {
            pages.extend(pages_under(&path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(Page::read(&path));
        }
    }
    pages
}

fn readme() -> Page {
    Page::read(&repository().join("README.md"))
}

#[test]
fn the_commands_that_need_no_cloud_run_as_they_are_written() {
    let (mut blocks_run, mut rules_used) = (0, BTreeSet::new());
    for page in std::iter::once(readme()).chain(pages_under(&repository().join("docs"))) {
        let mut terminal = Terminal::open();
        for written in page.shell_blocks() {
            let block = REPLACED
                .iter()
                .fold(written.to_owned(), |text, &(old, new)| text.replace(old, new));
            if let Some((text, reason)) =
                SKIPPED.into_iter().find(|&(text, _)| block.contains(text))
            {
                println!("{}: skipping a block, because {reason}", page.path.display());
                rules_used.insert(text);
                continue;
            }
            println!("{}: running\n{written}", page.path.display());
            for command in commands(&block) {
                terminal.enter(&command);
            }
            blocks_run += 1;
        }
    }
    assert!(blocks_run >= LEAST_BLOCKS_RUN, "only {blocks_run} blocks were run");
    assert_eq!(rules_used, BTreeSet::from(SKIPPED.map(|(text, _)| text)), "a rule skips nothing");
}

#[test]
fn every_relative_link_leads_to_a_file_and_its_heading() {
    let (mut checked, mut broken) = (0, Vec::new());
    for page in pages_under(repository()) {
        for link in page.relative_links() {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => page.path.clone(),
                _ => page.path.parent().unwrap().join(file),
            };
            let resolves =
                target.exists() && (anchor.is_empty() || Page::read(&target).has_anchor(anchor));
            if !resolves {
                broken.push(format!("{}: {link}", page.path.display()));
            }
            checked += 1;
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
    assert!(checked > 100, "only {checked} links were found");
}

#[test]
fn the_readme_lists_every_page() {
    let table: Vec<_> = readme().prose.into_iter().filter(|line| line.starts_with('|')).collect();
    for page in pages_under(&repository().join("docs")) {
        let link = format!("]({})", page.path.strip_prefix(repository()).unwrap().display());
        assert!(table.iter().any(|row| row.contains(&link)), "the README's table has no {link}");
    }
}
