//! `docs/architecture.md` is true of the imports, and they run in no circle.
#![cfg(test)]

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

type Graph = BTreeMap<String, BTreeSet<String>>;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The files under a path, tests aside.
fn files(path: &Path) -> Vec<PathBuf> {
    let name = path.file_stem().unwrap().to_str().unwrap();
    match fs::read_dir(path) {
        _ if name.ends_with("tests") || ["suite", "fixtures", "testing", "cases"].contains(&name) => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => path.extension().filter(|it| *it == "rs").map(|_| path.to_owned()).into_iter().collect(),
    }
}

/// The first name of each path that follows `prefix`, as in `prefix::a::B` or `prefix::{a::B, c}`.
fn named_after(prefix: &str, file: &Path) -> BTreeSet<String> {
    let text = fs::read_to_string(file).unwrap();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    let code: String = code.filter(|line| !line.trim().starts_with("//")).collect();
    let name = |path: &str| path.trim().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect::<String>();
    let mut names = BTreeSet::new();
    for rest in code.split(&format!("{prefix}::")).skip(1) {
        let mut depth = 0;
        for (at, character) in rest.char_indices().take_while(|_| rest.starts_with('{')) {
            depth += i32::from(character == '{') - i32::from(character == '}');
            match depth {
                0 => break,
                1 if "{,".contains(character) => drop(names.insert(name(&rest[at + 1..]))),
                _ => {}
            }
        }
        names.insert(name(rest));
    }
    names
}

/// The modules of a folder, and which of the others each names after `prefix`.
fn imports(folder: &Path, prefix: &str) -> Graph {
    let mut graph = Graph::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let files = if prefix == "super" && path.is_dir() { files(&path.join("mod.rs")) } else { files(&path) };
        let files: Vec<_> = files.into_iter().filter(|file| file.exists()).collect();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        if !files.is_empty() && !["lib", "main", "mod"].contains(&&*name) {
            graph.insert(name, files.iter().flat_map(|file| named_after(prefix, file)).collect());
        }
    }
    let modules: BTreeSet<_> = graph.keys().cloned().collect();
    graph.iter_mut().for_each(|(name, used)| used.retain(|other| other != name && modules.contains(other)));
    graph
}

/// What is left once every module that uses none of the rest has been taken away.
fn circles(mut graph: Graph) -> Graph {
    while let Some(leaf) = graph.keys().find(|name| graph[*name].iter().all(|used| !graph.contains_key(used))).cloned()
    {
        graph.remove(&leaf);
    }
    graph
}

#[test]
fn each_part_uses_just_what_the_map_says() {
    let map = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let table = map.split_once("## The parts").unwrap().1.split("\n## ").next().unwrap();
    let quoted = |cell: &str| cell.split('`').skip(1).step_by(2).map(str::to_owned).collect::<BTreeSet<_>>();
    let rows = table.lines().filter(|line| line.starts_with("| `")).map(|line| line.split('|').collect::<Vec<_>>());
    let said: Graph =
        rows.flat_map(|cells| quoted(cells[1]).into_iter().map(move |part| (part, quoted(cells[3])))).collect();

    let mut found = imports(&root().join("src"), "crate");
    assert_eq!(circles(found.clone()), Graph::new());
    assert!(found["model"].is_empty());
    for (part, used) in &mut found {
        used.retain(|used| used != "model" && !["bot", "commands"].contains(&part.as_str()));
    }
    assert_eq!(said, found);
}

#[test]
fn no_files_of_a_folder_import_each_other() {
    let folders: BTreeSet<_> =
        files(&root().join("src")).iter().map(|file| file.parent().unwrap().to_owned()).collect();
    for folder in folders {
        assert_eq!(circles(imports(&folder, "super")), Graph::new(), "in {}", folder.display());
    }
}
