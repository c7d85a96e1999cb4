//! What is known about a quarantined file: the content of `ID.json`.

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

/// Version 2 adds `holes`. An entry without any is written as version 1, which older releases read.
const PLAIN_VERSION: u64 = 1;
const VERSION: u64 = 2;
/// The kernel's limit on a list of attribute names, and on one value.
const MAX_XATTR_BYTES: usize = 1 << 16;

/// One entry of the quarantine.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Record {
    version: u64,
    /// What `restore` and `delete` take.
    pub id: String,
    /// When the file was taken, in RFC 3339 form.
    pub time: String,
    path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    path_base64: Option<String>,
    /// The signature that matched.
    pub signature: String,
    pub(super) sha256: String,
    pub(super) size: u64,
    pub(super) mode: u32,
    pub(super) uid: u32,
    pub(super) gid: u32,
    pub(super) mtime: i64,
    pub(super) mtime_nsec: i64,
    pub(super) xattrs: Vec<Xattr>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) holes: Vec<Range<u64>>,
    /// Whether the file may still be written to. Only a listing has this.
    #[serde(skip_deserializing, skip_serializing_if = "std::ops::Not::not")]
    pub(super) held: bool,
}

/// An extended attribute. Neither part need be text.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Xattr {
    name_base64: String,
    value_base64: String,
}

impl Record {
    /// A record that describes no file yet.
    pub(super) fn new(id: &str, path: &Path, signature: &str) -> Self {
        Self {
            id: id.to_owned(),
            time: format!("{:.3}", jiff::Timestamp::now()),
            path: path.to_string_lossy().into_owned(),
            path_base64: path.to_str().is_none().then(|| BASE64.encode(path.as_os_str().as_bytes())),
            signature: signature.to_owned(),
            ..Self::default()
        }
    }

    pub(super) fn describe(&mut self, metadata: &Metadata, holes: Vec<Range<u64>>) {
        self.version = if holes.is_empty() { PLAIN_VERSION } else { VERSION };
        self.holes = holes;
        (self.mode, self.uid, self.gid) = (metadata.mode() & 0o7777, metadata.uid(), metadata.gid());
        (self.mtime, self.mtime_nsec) = (metadata.mtime(), metadata.mtime_nsec());
    }

    /// `id` is from the file's name, which is what finds the rest of the entry.
    pub(super) fn parse(json: &[u8], id: &str) -> anyhow::Result<Self> {
        let value: serde_json::Value = serde_json::from_slice(json)?;
        let version = &value["version"];
        let is_known = *version == PLAIN_VERSION || *version == VERSION;
        anyhow::ensure!(is_known, "its version is {version}, and this sigsieve reads up to {VERSION}");
        Ok(Self { id: id.to_owned(), ..serde_json::from_value(value)? })
    }

    /// Where the file was.
    pub fn path(&self) -> PathBuf {
        let exact = self.path_base64.as_ref().and_then(|encoded| BASE64.decode(encoded).ok());
        exact.map_or_else(|| self.path.clone().into(), |bytes| OsString::from_vec(bytes).into())
    }
}

impl Xattr {
    pub fn read_all(file: &File) -> io::Result<Vec<Self>> {
        let (mut names, mut value) = (vec![0; MAX_XATTR_BYTES], vec![0; MAX_XATTR_BYTES]);
        let length = match rustix::fs::flistxattr(file, &mut names[..]) {
            Err(Errno::NOTSUP) => 0,
            listed => listed?,
        };
        let mut all = Vec::new();
        for name in names[..length].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
            let length = match rustix::fs::fgetxattr(file, name, &mut value[..]) {
                Err(Errno::NODATA) => continue,
                read => read?,
            };
            all.push(Self {
                name_base64: BASE64.encode(name),
                value_base64: BASE64.encode(&value[..length]),
            });
        }
        Ok(all)
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.name_base64 == BASE64.encode(name)
    }

    pub fn write(&self, file: &File) -> anyhow::Result<()> {
        let (name, value) = (BASE64.decode(&self.name_base64)?, BASE64.decode(&self.value_base64)?);
        rustix::fs::fsetxattr(file, &name[..], &value, rustix::fs::XattrFlags::empty())
            .map_err(|error| anyhow::anyhow!("{}: {error}", crate::signature::escape(&name)))
    }
}
