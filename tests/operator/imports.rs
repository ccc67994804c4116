//! The operator's modules import one another in one direction only.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use regex::Regex;
use walkdir::WalkDir;

use crate::kubernetes::ROOT;

/// For each module directly in `folder`, the others there that it or its submodules import. Tests may import anything.
fn imports_within(folder: &Path, module_path: &str) -> BTreeMap<String, BTreeSet<String>> {
    let mut imports: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for entry in WalkDir::new(folder).into_iter().map(Result::unwrap).filter(|entry| entry.file_type().is_file()) {
        let relative = entry.path().strip_prefix(folder).unwrap().with_extension("");
        let parts: Vec<_> = relative.iter().map(|part| part.to_str().unwrap()).filter(|part| *part != "mod").collect();
        if parts.is_empty() || parts.iter().any(|part| ["tests", "fixture"].contains(part)) {
            continue;
        }
        let text = fs::read_to_string(entry.path()).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let import =
            Regex::new(&format!(r"use (?:{module_path}::|{})([a-z_]+)::", "super::".repeat(parts.len()))).unwrap();
        let others = import.captures_iter(code).map(|found| found[1].to_owned()).filter(|other| other != parts[0]);
        imports.entry(parts[0].to_owned()).or_default().extend(others);
    }
    imports
}

#[test]
fn no_module_imports_itself_by_way_of_others() {
    let source = Path::new(ROOT).join("src");
    let folders = WalkDir::new(source.join("operator")).into_iter().map(Result::unwrap);
    for folder in folders.filter(|entry| entry.file_type().is_dir()) {
        let path = folder.path().strip_prefix(&source).unwrap().to_str().unwrap().replace('/', "::");
        let mut left = imports_within(folder.path(), &format!("crate::{path}"));
        assert!(folder.depth() > 0 || left["server"].contains("kubernetes"), "the imports were not found: {left:?}");
        // Removing each module that imports none of the rest leaves only those in a circle, or above one.
        while let Some(lowest) =
            left.keys().find(|name| left[*name].iter().all(|other| !left.contains_key(other))).cloned()
        {
            left.remove(&lowest);
        }
        assert!(left.is_empty(), "{path} has a circle among {left:?}");
    }
}
