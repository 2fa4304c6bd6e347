//! Finding policy files, reading them, and making sure that nobody else could have written them.

use std::fs::{self, Metadata, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;

use super::ConfigError;
use crate::text::sniff_encoding;
use crate::units::Bytes;

const LARGEST_FILE: u64 = 1 << 20;

/// The file itself, or a folder's `*.toml` in order of name. Hidden files are editors' leftovers.
pub(crate) fn list_policy_files(path: &Path) -> Result<Vec<PathBuf>, ConfigError> {
    let unreadable = |error| ConfigError::of_file(path, format_args!("cannot read it: {error}"));
    if !fs::metadata(path).map_err(unreadable)?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    for entry in fs::read_dir(path).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let file = entry.path();
        if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
            && !entry.file_name().as_encoded_bytes().starts_with(b".")
        {
            files.push(file);
        }
    }
    files.sort();
    Ok(files)
}

/// The file's text, however it was saved, with plain line ends.
pub(crate) fn read_text(path: &Path) -> Result<String, ConfigError> {
    let bytes = read_bytes(path)
        .map_err(|error| ConfigError::of_file(path, format_args!("cannot read it: {error}")))?;
    if bytes.len() as u64 > LARGEST_FILE {
        let limit = Bytes(LARGEST_FILE as f64);
        return Err(ConfigError::of_file(
            path,
            format_args!("too large: the limit for a policy file is {limit}"),
        ));
    }
    let (encoding, mark) = sniff_encoding(&bytes);
    let (text, is_damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // A code page can only be guessed, and a wrong guess in a path or a hook would do harm.
    let is_guess = is_damaged || encoding == encoding_rs::WINDOWS_1252;
    let is_doubtful = |line: &str| {
        !line.split(" #").next().is_some_and(|code| code.is_ascii() || code.trim_start().starts_with('#'))
    };
    match text.lines().position(|line| is_guess && is_doubtful(line)) {
        Some(index) => {
            Err(ConfigError::at(path, index + 1, "", "not valid UTF-8 or UTF-16; save the file as UTF-8"))
        }
        None => Ok(text),
    }
}

fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a named pipe would otherwise wait for a writer for ever.
    let file = OpenOptions::new().read(true).custom_flags(OFlags::NONBLOCK.bits() as i32).open(path)?;
    rustix::fs::fcntl_setfl(&file, OFlags::empty())?;
    let mut bytes = Vec::new();
    file.take(LARGEST_FILE + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Refuses a file that another user could change or replace, since its hooks run as we do.
pub(crate) fn check_writers(path: &Path) -> Result<(), ConfigError> {
    let unreadable = |error| ConfigError::of_file(path, format_args!("cannot read it: {error}"));
    let mut to_check = vec![std::path::absolute(path).map_err(unreadable)?];
    if !fs::metadata(path).map_err(unreadable)?.is_file() {
        return Err(ConfigError::of_file(path, "not a regular file"));
    }
    // The path resolves, so the links end; the bound is for one that changes meanwhile.
    for _ in 0..256 {
        let Some(next) = to_check.pop() else { return Ok(()) };
        for part in next.ancestors() {
            let metadata = fs::symlink_metadata(part).map_err(unreadable)?;
            if let Some(who) = other_writer(&metadata) {
                let problem = format!(
                    "refused: {} is writable by {who}, and its hooks would run as this user",
                    part.display()
                );
                return Err(ConfigError::of_file(
                    path,
                    format_args!("{problem}; fix the owner or the permissions"),
                ));
            }
            if metadata.is_symlink() {
                let folder = fs::canonicalize(part.parent().unwrap_or(part)).map_err(unreadable)?;
                to_check.push(folder.join(fs::read_link(part).map_err(unreadable)?));
            }
        }
    }
    Err(ConfigError::of_file(path, "too many symbolic links"))
}

fn other_writer(metadata: &Metadata) -> Option<String> {
    let (user, group) = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
    if ![0, user].contains(&metadata.uid()) {
        return Some(format!("its owner, user {}", metadata.uid()));
    }
    // In a sticky folder such as /tmp, others cannot replace what they do not own.
    if metadata.is_symlink() || (metadata.is_dir() && metadata.mode() & 0o1000 != 0) {
        None
    } else if metadata.mode() & 0o002 != 0 {
        Some("everyone".into())
    } else if metadata.mode() & 0o020 != 0 && ![0, group].contains(&metadata.gid()) {
        Some(format!("group {}", metadata.gid()))
    } else {
        None
    }
}
