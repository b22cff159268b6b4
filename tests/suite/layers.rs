//! The source has no import cycle: not among files, and not among the members of one folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The segments of a path such as `data::files`. A module's path from the crate's root is one.
type Segments = Vec<String>;
/// For each importer and what it imports from, two files that show it.
type Edges = BTreeMap<(Segments, Segments), String>;

#[derive(Default)]
struct Module {
    file: String,
    /// What each name that is imported stands for.
    imports: BTreeMap<String, Segments>,
    /// Every path in the code, in a `use` or inline.
    paths: Vec<Segments>,
}

/// Words, `::` and single signs, without comments and without the items under `#[cfg(test)]`.
fn tokens(source: &str) -> Vec<String> {
    let space = |sign: char| if sign.is_alphanumeric() || sign == '_' { sign.into() } else { format!(" {sign} ") };
    let code = source.lines().flat_map(|line| line.split("//").next().unwrap().chars().chain([' ']));
    let spaced = code.map(space).collect::<String>().replace(":  :", "::");
    let (mut all, mut kept) = (spaced.split_whitespace(), Vec::new());
    while let Some(token) = all.next() {
        kept.push(token);
        if kept.ends_with(&["#", "[", "cfg", "(", "test", ")", "]"]) {
            let mut depth = 0;
            all.find(|&token| {
                depth += i32::from(token == "{") - i32::from(token == "}");
                depth == 0 && matches!(token, ";" | "}")
            });
        }
    }
    kept.into_iter().map(String::from).collect()
}

impl Module {
    /// Reads a path, or a tree of them such as `a::{b, c::d as e}`. Returns the tokens after it.
    fn read_tree<'a>(&mut self, mut path: Segments, mut rest: &'a [String], is_use: bool) -> &'a [String] {
        if rest[0] == "{" {
            while rest[0] != "}" && rest[1] != "}" {
                rest = self.read_tree(path.clone(), &rest[1..], is_use);
            }
            return &rest[1 + usize::from(rest[0] != "}")..];
        }
        path.extend((rest[0] != "self").then(|| rest[0].clone()));
        let (name, rest) = match rest[1].as_str() {
            "::" => return self.read_tree(path, &rest[2..], is_use),
            "as" if is_use => (&rest[2], &rest[3..]),
            _ => (&path[path.len() - 1], &rest[1..]),
        };
        if is_use && *name != path[0] {
            self.imports.insert(name.clone(), path.clone());
        }
        self.paths.push(path);
        rest
    }
}

#[derive(Default)]
struct Crate(BTreeMap<Segments, Module>);

impl Crate {
    /// Reads a module and those that it declares. `read` gives the text of a file under `src/`.
    fn load(&mut self, at: Segments, read: &dyn Fn(&str) -> Option<String>) {
        let stem = if at.is_empty() { "lib".into() } else { at.join("/") };
        let mut files = [format!("{stem}.rs"), format!("{stem}/mod.rs")].into_iter();
        let (tokens, file) = files.find_map(|file| Some((tokens(&read(&file)?), file))).expect(&stem);
        let (mut module, mut rest) = (Module { file, ..Module::default() }, &tokens[..]);
        while let [first, second, third, ..] = rest {
            if first == "mod" && third == ";" {
                self.load([&at[..], &rest[1..2]].concat(), read);
            }
            rest = match (first.as_str(), second.as_str()) {
                ("use", _) if third == "::" => module.read_tree(vec![], &rest[1..], true),
                (_, "::") => module.read_tree(vec![], rest, false),
                _ => &rest[1..],
            };
        }
        self.0.insert(at, module);
    }

    /// The module that defines the item at `path`, as seen from `at`. None if the path names a module.
    fn definer(&self, at: &[String], path: &[String]) -> Option<Segments> {
        let (first, rest) = path.split_first()?;
        let (child, import) = ([at, &path[..1]].concat(), self.0[at].imports.get(first));
        match (first.as_str(), import) {
            ("crate", _) => self.definer(&[], rest),
            ("super", _) => self.definer(at.split_last()?.1, rest),
            _ if self.0.contains_key(&child) && (import.is_none() || !rest.is_empty()) => self.definer(&child, rest),
            (_, Some(import)) => self.definer(at, &[import, rest].concat()),
            _ => Some(at.to_vec()),
        }
    }

    /// The imports between files, and those between the files and folders that share a folder.
    fn edges(&self) -> [Edges; 2] {
        let [mut files, mut siblings] = [Edges::new(), Edges::new()];
        for (from, module) in &self.0 {
            for to in module.paths.iter().filter_map(|path| self.definer(from, path)).filter(|to| to != from) {
                let witness = format!("{} -> {}", module.file, self.0[&to].file);
                if let Some(fork) = from.iter().zip(&to).position(|(ours, theirs)| ours != theirs) {
                    siblings.insert((from[..=fork].to_vec(), to[..=fork].to_vec()), witness.clone());
                }
                files.insert((from.clone(), to), witness);
            }
        }
        [files, siblings]
    }
}

/// The imports that lie on a cycle, which are those whose target leads back to their source.
fn cycles(read: &dyn Fn(&str) -> Option<String>) -> BTreeSet<String> {
    let (mut source, mut found) = (Crate::default(), BTreeSet::new());
    source.load(vec![], read);
    for edges in source.edges() {
        let mut targets = BTreeMap::<_, Vec<_>>::new();
        edges.keys().for_each(|(from, to)| targets.entry(from).or_default().push(to));
        for ((from, to), witness) in &edges {
            let (mut seen, mut pending) = (BTreeSet::new(), vec![to]);
            while let Some(node) = pending.pop() {
                pending.extend(targets.get(node).into_iter().flatten().filter(|&&next| seen.insert(next)));
            }
            found.extend(seen.contains(from).then(|| witness.clone()));
        }
    }
    found
}

#[test]
fn the_source_has_no_import_cycle() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let found = cycles(&|file| std::fs::read_to_string(root.join(file)).ok());
    assert!(found.is_empty(), "these imports lie on cycles: {found:#?}");
}

#[test]
fn cycles_are_found_through_re_exports_and_between_folders() {
    let with_leaf = |leaf: &str| {
        let files = BTreeMap::from([
            ("lib.rs", "mod a; mod b; pub use b::Renamed;"),
            ("a/mod.rs", "mod leaf; mod other; pub use leaf::Leaf; pub use other::Other; pub struct Shared;"),
            ("a/leaf.rs", leaf),
            ("a/other.rs", "pub struct Other;"),
            ("b/mod.rs", "mod high; mod low; pub use self::{high::High as Renamed, low::Low,};"),
            ("b/high.rs", "use crate::a::{self, Other}; pub struct High(a::Leaf, Other);"),
            ("b/low.rs", "pub struct Low;"),
        ]);
        Vec::from_iter(cycles(&|file| files.get(file).map(|&text| text.into())))
    };
    let harmless = "use super::Other; // crate::Renamed\n#[cfg(test)] mod tests { fn f() {} use crate::Renamed; }";
    assert_eq!(with_leaf(harmless), [""; 0]);
    assert_eq!(with_leaf("use super::Shared;"), ["a/leaf.rs -> a/mod.rs", "a/mod.rs -> a/leaf.rs"]);
    assert!(with_leaf("fn f(_: crate::Renamed) {}").contains(&"b/high.rs -> a/leaf.rs".into()));
    assert_eq!(with_leaf("use crate::b::Low;"), ["a/leaf.rs -> b/low.rs", "b/high.rs -> a/leaf.rs"]);
}
