//! Which files of a crate use which, read from its source.
//!
//! Only paths are followed. A method call does not show which file defines the method, and generated
//! code is not read. Items under `#[cfg(test)]` are left out, since a test may use anything.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree, Visibility};

/// The segments of a path. A module's path starts at the crate's root, so the root's is empty.
pub(super) type Path = Vec<String>;

/// `use glob::glob` seems to import itself, so imports are followed only this far.
const MAX_HOPS: usize = 16;

#[derive(Default)]
struct Module {
    /// The module whose file it is written in: itself, unless it is inline.
    file: Path,
    /// The path behind each name that a `use` brings in.
    imports: BTreeMap<String, Path>,
    /// The paths that its code uses. A re-export alone is not a use.
    mentions: BTreeSet<Path>,
}

#[derive(Default)]
struct Crate {
    modules: BTreeMap<Path, Module>,
    /// The module that is being read.
    current: Path,
}

/// Each pair of a file and another whose items it uses, given the files' modules and text.
pub(super) fn uses(files: &[(Path, String)]) -> BTreeSet<(Path, Path)> {
    let mut all = Crate::default();
    for (file, text) in files {
        all.current.clone_from(file);
        all.module().file.clone_from(file);
        all.visit_file(&syn::parse_file(text).unwrap());
    }
    let mut uses = BTreeSet::new();
    for (path, module) in &all.modules {
        let used = module.mentions.iter().filter_map(|mention| all.resolve(path, mention));
        let others = used.filter(|file| **file != module.file);
        uses.extend(others.map(|file| (module.file.clone(), file.clone())));
    }
    uses
}

impl Crate {
    fn module(&mut self) -> &mut Module {
        self.modules.entry(self.current.clone()).or_default()
    }

    /// The file that defines what `path` names in the module `from`, unless that is in another crate.
    fn resolve(&self, from: &Path, path: &Path) -> Option<&Path> {
        let (mut at, mut rest) = (from.clone(), path.clone());
        let mut is_ours = false;
        for _ in 0..MAX_HOPS {
            let (name, after) = rest.split_first()?;
            let child = [&at[..], std::slice::from_ref(name)].concat();
            let module = self.modules.get(&at)?;
            match name.as_str() {
                "crate" => at.clear(),
                "super" => drop(at.pop()),
                "self" => {}
                _ if !after.is_empty() && self.modules.contains_key(&child) => at = child,
                _ if module.imports.contains_key(name) => {
                    (rest, is_ours) = ([&module.imports[name], after].concat(), false);
                    continue;
                }
                // Naming a module uses none of its items.
                _ => {
                    return (is_ours && !self.modules.contains_key(&child)).then_some(&module.file);
                }
            }
            (rest, is_ours) = (after.to_vec(), true);
        }
        None
    }

    fn import(&mut self, mut path: Path, tree: &UseTree, is_private: bool) {
        let (original, name) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.import(path, &step.tree, is_private);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.import(path.clone(), tree, is_private);
                }
                return;
            }
            // Its names cannot be followed, so it counts as a use even in a re-export.
            UseTree::Glob(_) => {
                path.push("*".into());
                self.module().mentions.insert(path);
                return;
            }
            UseTree::Name(leaf) => (&leaf.ident, None),
            UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
        };
        if original != "self" {
            path.push(original.to_string());
        }
        if is_private {
            self.module().mentions.insert(path.clone());
        }
        let name = name.unwrap_or_else(|| path.last().unwrap().clone());
        self.module().imports.insert(name, path);
    }
}

impl<'ast> Visit<'ast> for Crate {
    fn visit_item(&mut self, item: &'ast Item) {
        match item {
            Item::Mod(syn::ItemMod { attrs, .. })
            | Item::Use(syn::ItemUse { attrs, .. })
            | Item::Fn(syn::ItemFn { attrs, .. })
            | Item::Impl(syn::ItemImpl { attrs, .. })
                if attrs.iter().any(is_for_tests) => {}
            Item::Mod(inline) if inline.content.is_some() => {
                let file = self.module().file.clone();
                self.current.push(inline.ident.to_string());
                self.module().file = file;
                visit::visit_item_mod(self, inline);
                self.current.pop();
            }
            Item::Use(import) => {
                self.import(Path::new(), &import.tree, matches!(import.vis, Visibility::Inherited));
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_path(&mut self, path: &'ast syn::Path) {
        let segments = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
        self.module().mentions.insert(segments);
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        self.visit_path(&call.path);
        self.module().mentions.extend(paths_in(call.tokens.clone()));
    }

    fn visit_meta_list(&mut self, list: &'ast syn::MetaList) {
        self.module().mentions.extend(paths_in(list.tokens.clone()));
    }
}

fn is_for_tests(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg")
        && attribute.parse_args::<syn::Ident>().is_ok_and(|condition| condition == "test")
}

/// The paths among the arguments of a macro or an attribute, which syn leaves as tokens.
fn paths_in(tokens: TokenStream) -> Vec<Path> {
    let (mut paths, mut path, mut colons) = (Vec::new(), Path::new(), 0);
    for token in tokens {
        match token {
            TokenTree::Punct(mark) if mark.as_char() == ':' => {
                colons += 1;
                continue;
            }
            TokenTree::Ident(name) if colons == 2 => path.push(name.to_string()),
            TokenTree::Ident(name) => {
                paths.push(std::mem::replace(&mut path, vec![name.to_string()]));
            }
            TokenTree::Group(group) => paths.extend(paths_in(group.stream())),
            _ => {}
        }
        colons = 0;
    }
    paths.push(path);
    paths
}
