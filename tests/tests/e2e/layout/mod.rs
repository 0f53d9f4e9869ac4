//! No crate's modules use each other in a circle, so each can be read knowing only those below it.

mod imports;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;

use self::imports::Path;

/// The circles among a crate's files and among its sibling folders, given each file's name and text.
fn circles(files: &[(impl AsRef<str>, impl AsRef<str>)]) -> BTreeSet<String> {
    let files: Vec<_> =
        files.iter().map(|(name, text)| (module_of(name.as_ref()), text.as_ref().into())).collect();
    let between_files = imports::uses(&files);
    let between_siblings = between_files.iter().map(|(user, used)| {
        let shared = user.iter().zip(used).take_while(|(left, right)| left == right).count();
        let ancestor = |path: &Path| path.iter().take(shared + 1).cloned().collect();
        (ancestor(user), ancestor(used))
    });
    let graphs = [between_siblings.collect(), between_files];
    graphs
        .iter()
        .flat_map(|uses| uses.iter().filter_map(|(start, _)| shortest_circle(uses, start)))
        .collect()
}

fn module_of(file: &str) -> Path {
    let path = file.trim_end_matches(".rs").trim_end_matches("/mod");
    if matches!(path, "lib" | "main") {
        Path::new()
    } else {
        path.split('/').map(Into::into).collect()
    }
}

/// Written from its least module, so that it reads the same from any start.
fn shortest_circle(uses: &BTreeSet<(Path, Path)>, start: &Path) -> Option<String> {
    let (mut reached_from, mut queue) = (BTreeMap::new(), VecDeque::from([start]));
    while !reached_from.contains_key(start) {
        let at = queue.pop_front()?;
        for (_, next) in uses.iter().filter(|(user, _)| user == at) {
            reached_from.entry(next).or_insert_with(|| {
                queue.push_back(next);
                at
            });
        }
    }
    let backwards = std::iter::successors(Some(start), |at| {
        Some(reached_from[at]).filter(|&earlier| earlier != start)
    });
    let mut circle: Vec<_> = backwards
        .map(|path| if path.is_empty() { "crate".into() } else { path.join("::") })
        .collect();
    circle.reverse();
    let least = (0..circle.len()).min_by_key(|&at| &circle[at])?;
    circle.rotate_left(least);
    Some(format!("{} -> {}", circle.join(" -> "), circle[0]))
}

/// The name and text of each Rust file under a folder.
fn sources(folder: &std::path::Path, prefix: &str) -> Vec<(String, String)> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let (path, name) = (entry.path(), format!("{prefix}{}", entry.file_name().display()));
        if path.is_dir() {
            files.extend(sources(&path, &format!("{name}/")));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push((name, fs::read_to_string(path).unwrap()));
        }
    }
    files
}

#[test]
fn no_crate_has_a_circle_of_modules() {
    let crates = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../crates")).unwrap();
    let crates: Vec<_> = crates.map(Result::unwrap).filter(|entry| entry.path().is_dir()).collect();
    assert!(!crates.is_empty());
    let mut found = Vec::new();
    for entry in crates {
        let circles = circles(&sources(&entry.path().join("src"), ""));
        let name = entry.file_name();
        found.extend(circles.iter().map(|circle| format!("{}: {circle}", name.display())));
    }
    assert!(found.is_empty(), "modules use each other in a circle:\n{}", found.join("\n"));
}

#[test]
fn a_circle_is_found_however_its_paths_are_written() {
    for text in [
        "use crate::a::A;",
        "use crate::{Renamed as Again};",
        "use super::a::*;",
        "use crate::a::{self}; fn f(_: a::A) {}",
        "fn f() -> Vec<super::Renamed> {}",
        "fn f() { assert!(matches!(x, crate::Renamed::One)); }",
        "#[error(\"{}\", crate::a::LIMIT)] struct E;",
        "mod inner { use super::super::a::A; }",
    ] {
        let root = ("lib.rs", "mod a; mod b; pub use a::A as Renamed;");
        let found = circles(&[root, ("a.rs", "use crate::b::B;"), ("b.rs", text)]);
        assert_eq!(Vec::from_iter(found), ["a -> b -> a"], "{text}");
    }
}

#[test]
fn a_parent_that_uses_a_child_may_not_define_what_the_child_uses() {
    let child = ("a/b.rs", "use super::Shared;");
    let parent = ("a/mod.rs", "mod b; pub use b::run; struct Shared; fn f() { run() }");
    assert_eq!(Vec::from_iter(circles(&[parent, child])), ["a -> a::b -> a"]);
}

#[test]
fn folders_can_form_a_circle_that_their_files_do_not() {
    let found = circles(&[
        ("lib.rs", "mod a; mod b;"),
        ("a/mod.rs", "mod high; mod low;"),
        ("a/high.rs", "use crate::b::B;"),
        ("a/low.rs", "struct Low;"),
        ("b.rs", "use crate::a::low::Low;"),
    ]);
    assert_eq!(Vec::from_iter(found), ["a -> b -> a"]);
}

#[test]
fn re_exports_and_tests_make_no_circle() {
    let found = circles(&[
        ("lib.rs", "mod a; mod b; pub use a::A; pub use b::B;"),
        ("a.rs", "use crate::B; use glob::glob;"),
        ("b.rs", "#[cfg(test)] mod tests { use crate::A; }"),
    ]);
    assert_eq!(found, BTreeSet::new());
}
