//! Within each folder of `src`, modules import one another in one direction only.
//!
//! A module may use what its parent defines. `docs.rs` checks the direction between the top folders.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use regex::Regex;
use walkdir::WalkDir;

type ModulePath = Vec<String>;

/// The paths that each module names.
struct Modules(BTreeMap<ModulePath, Vec<ModulePath>>);

impl Modules {
    /// Takes each file's path under `src`, and its text. Tests may import anything, so they are left out.
    fn parse(files: impl IntoIterator<Item = (String, String)>) -> Self {
        let comment = Regex::new(r"(?m)^\s*//.*").unwrap();
        let path = Regex::new(r"\buse ([^;]+);|\b((?:crate|super)(?:::\w+)+)").unwrap();
        let is_test = Regex::new("tests$|^(properties|fixture|simulator|fuzz)$").unwrap();
        let mut modules = BTreeMap::new();
        for (file, text) in files {
            let parts = file.trim_end_matches(".rs").split('/').filter(|part| !["mod", "lib"].contains(part));
            let module = Vec::from_iter(parts.map(str::to_owned));
            let code = comment.replace_all(text.split("#[cfg(test)]\nmod tests {").next().unwrap(), "");
            let trees = path.captures_iter(&code).map(|found| found.get(1).or(found.get(2)).unwrap().as_str());
            let named = trees.flat_map(expand).map(|named| absolute(&module, &named)).collect();
            if !module.iter().any(|part| is_test.is_match(part)) {
                modules.insert(module, named);
            }
        }
        Self(modules)
    }

    /// The module that defines what `path` names, through any re-exports.
    fn definer<'a>(&'a self, path: &'a [String]) -> &'a [String] {
        let depth = (0..=path.len()).rfind(|depth| self.0.contains_key(&path[..*depth])).unwrap_or(0);
        let module = &path[..depth];
        let is_from_child = |named: &&ModulePath| {
            named.last() == path.get(depth) && named.len() > depth + 1 && named.starts_with(module) && {
                self.0.contains_key(&named[..=depth])
            }
        };
        self.0.get(module).into_iter().flatten().find(is_from_child).map_or(module, |named| self.definer(named))
    }

    /// Every import between two modules of one folder that is part of a circle.
    fn circles(&self) -> Vec<String> {
        let mut imports = BTreeSet::new();
        for (from, named) in &self.0 {
            for to in named.iter().map(|path| self.definer(path)) {
                if let Some(fork) = from.iter().zip(to).position(|(own, other)| own != other) {
                    imports.insert((from[..=fork].join("::"), to[..=fork].join("::")));
                }
            }
        }
        let leads_to = |start: &String, goal: &String| {
            let (mut seen, mut next) = (BTreeSet::new(), vec![start]);
            while let Some(module) = next.pop() {
                next.extend(imports.iter().filter(|(from, to)| from == module && seen.insert(to)).map(|(_, to)| to));
            }
            seen.contains(goal)
        };
        imports.iter().filter(|(from, to)| leads_to(to, from)).map(|(from, to)| format!("{from} -> {to}")).collect()
    }
}

/// `a::{b, c::{d, e}}` gives `a::b`, `a::c::d` and `a::c::e`.
fn expand(tree: &str) -> Vec<String> {
    let Some(close) = tree.find('}') else { return vec![tree.split(" as ").next().unwrap().trim().to_owned()] };
    let open = tree[..close].rfind('{').unwrap_or(0);
    let items = tree[open + 1..close].split(',').map(str::trim).filter(|item| !item.is_empty());
    items.flat_map(|item| expand(&format!("{}{item}{}", &tree[..open], &tree[close + 1..]))).collect()
}

fn absolute(module: &[String], path: &str) -> ModulePath {
    let mut absolute = module.to_vec();
    for part in path.split("::") {
        match part {
            "crate" => absolute.clear(),
            "super" => drop(absolute.pop()),
            "self" => {}
            name => absolute.push(name.to_owned()),
        }
    }
    absolute
}

#[test]
fn no_modules_import_one_another_in_a_circle() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let paths = WalkDir::new(&source).into_iter().map(|entry| entry.unwrap().into_path());
    let files = paths.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).map(|path| {
        (path.strip_prefix(&source).unwrap().to_str().unwrap().to_owned(), fs::read_to_string(&path).unwrap())
    });
    let modules = Modules::parse(files);
    assert!(modules.0.len() > 100, "the source was not found");
    assert_eq!(modules.circles(), [""; 0]);
}

#[test]
fn a_circle_is_found_through_a_re_export_a_subfolder_and_a_path_in_the_code() {
    let files = [
        ("plan/mod.rs", "pub use self::order::{Order, sort}; pub struct Plan;"),
        ("plan/order.rs", "use super::guards::limit::{self, Limit};"),
        ("plan/guards/mod.rs", ""),
        ("plan/guards/limit.rs", "fn check() { crate::plan::digest::of() }"),
        ("plan/digest.rs", "use super::{\n    Order,\n    Plan,\n};"),
        ("plan/change.rs", "use super::{Order, Plan};"),
    ];
    let modules = Modules::parse(files.map(|(file, text)| (file.to_owned(), text.to_owned())));
    let circle = ["plan::digest -> plan::order", "plan::guards -> plan::digest", "plan::order -> plan::guards"];
    assert_eq!(modules.circles(), circle);
}
