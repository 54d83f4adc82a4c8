//! Reads files, and resolves the tags that lead to other files, secrets and the environment.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use indexmap::IndexMap;

use super::node::{Node, Value};
use super::parse::{Surroundings, parse};
use crate::note::{Note, Notes, Place, label};

const MAX_MEBIBYTES: u64 = 16;
/// How many files and folders may be opened. A file counts each time that it is included.
const MAX_FILES: usize = 4096;
const SECRETS: &str = "secrets.yaml";

struct Loader<'a> {
    notes: &'a Notes,
    /// Home Assistant's configuration folder, above which no secret is looked for.
    top_folder: PathBuf,
    /// The file that is being read, after those that include it.
    open_files: Vec<PathBuf>,
    secrets: HashMap<PathBuf, Node>,
    missing_secrets: HashSet<String>,
    bytes_left: u64,
    file_count: usize,
    node_count: usize,
}

/// Surrounds a secrets.yaml, where even a tag or a key may be part of a password.
#[derive(Default)]
struct Sealed {
    unread_notes: Notes,
    node_count: usize,
}

pub(crate) fn load(file: &Path, notes: &Notes) -> Result<Node, Note> {
    let mut loader = Loader {
        notes,
        top_folder: top_folder(file),
        open_files: Vec::new(),
        secrets: HashMap::new(),
        missing_secrets: HashSet::new(),
        bytes_left: MAX_MEBIBYTES << 20,
        file_count: 0,
        node_count: 0,
    };
    loader.load(file, &Place::of(file), 0)
}

fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// The folder of a file as it was named, without following a link to the file.
fn real_folder(file: &Path) -> PathBuf {
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty());
    real_path(folder.unwrap_or(Path::new(".")))
}

fn top_folder(file: &Path) -> PathBuf {
    let folder = real_folder(file);
    let is_top = |above: &&Path| {
        above.join("configuration.yaml").is_file() || folder.starts_with(above.join("packages"))
    };
    folder.ancestors().find(is_top).unwrap_or(&folder).to_owned()
}

impl Loader<'_> {
    fn load(&mut self, file: &Path, named_at: &Place, depth: usize) -> Result<Node, Note> {
        if file.ends_with(SECRETS) {
            self.notes.add(named_at, "secrets.yaml is read only through `!secret`; use that");
            return Ok(Node::new(named_at.clone(), Value::Unknown));
        }
        let real_file = real_path(file);
        if self.open_files.iter().any(|open| real_path(open) == real_file) {
            let cause = format!("{} ends up including itself; remove this include", file.display());
            return Err(named_at.note(cause));
        }
        let text = self.read(file)?;
        self.open_files.push(file.to_owned());
        let root = parse(&text, &Place::of(file), depth, self);
        self.open_files.pop();
        root
    }

    fn read(&mut self, file: &Path) -> Result<String, Note> {
        let place = Place::of(file);
        self.count_file(&place)?;
        let mut bytes = Vec::new();
        let read = File::open(file)
            .and_then(|file| file.take(self.bytes_left + 1).read_to_end(&mut bytes));
        read.map_err(|error| place.note(format!("cannot read it: {error}; check the path")))?;
        let too_large = || {
            place.note(format!(
                "the files are over {MAX_MEBIBYTES} MiB; import only the one with `modbus:`"
            ))
        };
        self.bytes_left = self.bytes_left.checked_sub(bytes.len() as u64).ok_or_else(too_large)?;
        match std::str::from_utf8(&bytes) {
            Ok(text) => Ok(text.trim_start_matches('\u{FEFF}').to_owned()),
            Err(error) => {
                let line = bytes[..error.valid_up_to()].split(|byte| *byte == b'\n').count();
                Err(place.with_line(line).note("this is not UTF-8; save the file as UTF-8"))
            }
        }
    }

    fn count_file(&mut self, place: &Place) -> Result<(), Note> {
        self.file_count += 1;
        if self.file_count > MAX_FILES {
            let cause =
                format!("over {MAX_FILES} files are included; import only the one with `modbus:`");
            return Err(place.note(cause));
        }
        Ok(())
    }

    fn current_file(&self) -> &Path {
        self.open_files.last().map_or(Path::new(""), PathBuf::as_path)
    }

    /// The YAML files in a folder and below it, in the order of their names.
    fn files_in(&mut self, folder: &Path, at: &Place) -> Result<Vec<PathBuf>, Note> {
        self.count_file(at)?;
        let unreadable = |error| at.note(format!("cannot read {}: {error}", folder.display()));
        let mut files = Vec::new();
        for entry in fs::read_dir(folder).map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let path = entry.path();
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.starts_with('.') || name == SECRETS {
                continue;
            }
            // A link to a folder is not followed, so there can be no loop.
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                files.extend(self.files_in(&path, at)?);
            } else if name.ends_with(".yaml") && path.is_file() {
                files.push(path);
            }
        }
        files.sort();
        Ok(files)
    }

    fn include_folder(
        &mut self,
        form: &str,
        folder: &Path,
        at: &Place,
        depth: usize,
    ) -> Result<Value, Note> {
        let mut items = Vec::new();
        let mut entries = IndexMap::new();
        for file in self.files_in(folder, at)? {
            let node = self.load(&file, at, depth)?;
            match (form, &node.value) {
                (_, Value::Null) => {}
                ("list", _) => items.push(node),
                ("merge_list", Value::List(list)) => items.extend_from_slice(list),
                ("named", _) => {
                    let name = file.file_stem().unwrap_or_default().to_string_lossy();
                    self.insert(&mut entries, &name, &node);
                }
                ("merge_named", Value::Map(map)) => {
                    for (name, value) in map.iter() {
                        self.insert(&mut entries, name, value);
                    }
                }
                _ => {
                    let cause = format!(
                        "this file is left out, as in Home Assistant; give it the form that the \
                         include at {at} takes"
                    );
                    self.notes.add(&node.place, cause);
                }
            }
        }
        let is_list = form.ends_with("list");
        Ok(if is_list { Value::List(items.into()) } else { Value::Map(Rc::new(entries)) })
    }

    fn insert(&self, entries: &mut IndexMap<String, Node>, name: &str, node: &Node) {
        if let Some(earlier) = entries.insert(name.to_owned(), node.clone()) {
            let cause =
                format!("this is left out, since {} has the same name; rename one", node.place);
            self.notes.add(&earlier.place, cause);
        }
    }

    /// Looks beside the current file, and then in each folder above it.
    fn find_secret(&mut self, name: &str) -> Result<Option<Node>, Note> {
        let start = real_folder(self.current_file());
        let top = self.top_folder.clone();
        let folders = start.ancestors().take_while(|folder| folder.starts_with(&top));
        for folder in folders.chain([top.as_path()]) {
            let file = folder.join(SECRETS);
            if !self.secrets.contains_key(&file) && file.is_file() {
                let text = self.read(&file)?;
                let secrets = parse(&text, &Place::of(&file), 0, &mut Sealed::default());
                let cause =
                    "this is no valid YAML; check the indentation, and put the secret in quotes";
                let secrets = secrets.map_err(|error| error.place.note(cause))?;
                self.secrets.insert(file.clone(), secrets);
            }
            if let Some(secret) = self.secrets.get(&file).and_then(|secrets| secrets.get(name)) {
                return Ok(Some(secret.clone()));
            }
        }
        Ok(None)
    }

    fn secret(&mut self, name: &str, at: &Place) -> Result<Value, Note> {
        let value = self.find_secret(name)?;
        let name = label(name);
        if value.is_none() && !self.missing_secrets.contains(&name) {
            self.missing_secrets.insert(name.clone());
            let cause = format!(
                "the secret `{name}` is missing; add it to secrets.yaml beside this file, and \
                 import again"
            );
            self.notes.add(at, cause);
        }
        Ok(Value::Secret { name: name.into(), value: value.map(Rc::new) })
    }

    fn variable(&self, argument: &str, at: &Place) -> Value {
        let (name, default) = match argument.split_once(char::is_whitespace) {
            Some((name, default)) => (name, Some(default.trim().to_owned())),
            None => (argument, None),
        };
        let text = std::env::var(name).ok().or(default);
        let name = label(name);
        if text.is_none() {
            self.notes
                .add(at, format!("the variable `{name}` is missing; set it, and import again"));
        }
        let value = text.map(|text| Rc::new(Node::new(at.clone(), Value::Text(text.into()))));
        Value::Secret { name: name.into(), value }
    }
}

impl Surroundings for Loader<'_> {
    fn resolve_tag(
        &mut self,
        tag: &str,
        argument: &str,
        at: &Place,
        depth: usize,
    ) -> Result<Node, Note> {
        let path = self.current_file().parent().unwrap_or(Path::new("")).join(argument);
        let folder_form = tag.strip_prefix("include_dir_");
        let value = match (tag, folder_form) {
            ("secret", _) => self.secret(argument, at)?,
            ("env_var", _) => self.variable(argument, at),
            // Reading a pipe or a device could wait for ever.
            ("include", _) if path.is_file() => return self.load(&path, at, depth),
            (_, Some(form @ ("list" | "named" | "merge_list" | "merge_named")))
                if path.is_dir() =>
            {
                self.include_folder(form, &path, at, depth)?
            }
            ("include", _) | (_, Some("list" | "named" | "merge_list" | "merge_named")) => {
                let cause = format!(
                    "`{}` is missing, so what it holds is left out; copy it here, and import again",
                    label(argument)
                );
                self.notes.add(at, cause);
                Value::Unknown
            }
            // The tag is not named, since it may be a password that begins with `!`.
            _ => {
                self.notes.add(
                    at,
                    "this tag is unknown, so its value is left out; write the value in its place",
                );
                Value::Unknown
            }
        };
        Ok(Node::new(at.clone(), value))
    }

    fn node_count(&mut self) -> &mut usize {
        &mut self.node_count
    }

    fn notes(&self) -> &Notes {
        self.notes
    }
}

impl Surroundings for Sealed {
    fn resolve_tag(&mut self, _: &str, _: &str, at: &Place, _: usize) -> Result<Node, Note> {
        Ok(Node::new(at.clone(), Value::Unknown))
    }

    fn node_count(&mut self) -> &mut usize {
        &mut self.node_count
    }

    fn notes(&self) -> &Notes {
        &self.unread_notes
    }
}
