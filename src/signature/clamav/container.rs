//! `.cvd`, `.cld` and `.cud` files: a header, then a tar archive of databases, perhaps in gzip.
//!
//! Members are read in place, so their entries reach the sink before the checksums are known.
//! A mismatch is an error, which fails the whole load.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use md5::Md5;
use sha2::{Digest, Sha256};

use super::syntax::Syntax;
use super::{Options, lines};
use crate::signature::{Entry, Origin, Place, Release, Sink, escape, escape_path};

const HEADER_BYTES: usize = 512;
const MAX_MANIFEST_BYTES: u64 = 16 << 20;

fn has_ending(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case(wanted))
}

pub fn is_named(path: &Path) -> bool {
    ["cvd", "cld", "cud"].iter().any(|ending| has_ending(path, ending))
}

/// Leaves out the older of containers that differ only in their ending. One whose version cannot
/// be read stays, so that it is reported.
pub fn select(mut paths: Vec<PathBuf>) -> Vec<PathBuf> {
    let version = |path: &PathBuf| Some(Header::read(&mut File::open(path).ok()?).ok()?.version);
    let versions: BTreeMap<_, _> = paths
        .iter()
        .filter(|path| is_named(path))
        .filter_map(|path| Some((path.clone(), version(path)?)))
        .collect();
    paths.retain(|path| {
        let Some(own) = versions.get(path) else { return true };
        let mut namesakes =
            versions.iter().filter(|(other, _)| other.with_extension("") == path.with_extension(""));
        namesakes.all(|(other, version)| (version, other) <= (own, path))
    });
    paths
}

/// What a container's header says that it is. Nothing is verified.
pub fn release(path: &Path) -> Option<Release> {
    Some(Header::read(&mut File::open(path).ok()?).ok()?.release(path))
}

struct Header {
    version: u64,
    built: i64,
    md5: String,
}

impl Header {
    fn release(&self, path: &Path) -> Release {
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Release { name, version: self.version, built: self.built }
    }

    fn read(file: &mut File) -> io::Result<Self> {
        let mut bytes = Vec::new();
        file.take(HEADER_BYTES as u64).read_to_end(&mut bytes)?;
        let text = String::from_utf8_lossy(&bytes);
        let fields: Vec<_> = text.trim_end_matches([' ', '\0', '\n']).split(':').collect();
        let ["ClamAV-VDB", _, version, _, _, md5, _, _, rest @ ..] = &fields[..] else {
            return Err(corrupt("it has no `ClamAV-VDB` header"));
        };
        Ok(Self {
            version: version.parse().map_err(|_| corrupt("its header has no version"))?,
            built: rest.first().and_then(|seconds| seconds.parse().ok()).unwrap_or(0),
            md5: md5.to_ascii_lowercase(),
        })
    }
}

fn corrupt(how: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("the container is corrupt: {how}"))
}

pub fn read(mut file: File, path: &Path, options: &Options, sink: &mut dyn Sink) -> io::Result<()> {
    let header = Header::read(&mut file)?;
    // freshclam patches a `.cld` and leaves its header's checksum behind.
    if !has_ending(path, "cld") && !has_ending(path, "cud") {
        let mut body = Digesting::<_, Md5>::new(&file);
        if body.finish()? != header.md5 {
            return Err(corrupt("it does not have the MD5 that its header gives"));
        }
        io::Seek::seek(&mut file, io::SeekFrom::Start(HEADER_BYTES as u64))?;
    }
    let mut body = BufReader::with_capacity(64 << 10, file);
    let shown = escape_path(path);
    if body.fill_buf()?.starts_with(b"\x1f\x8b") {
        read_members(&mut flate2::bufread::MultiGzDecoder::new(body), &shown, options, sink)
    } else {
        read_members(&mut body, &shown, options, sink)
    }
    .map_err(corrupt)?;
    sink.entry(Place { file: &shown, line: 0 }, Entry::Release(header.release(path)));
    Ok(())
}

fn read_members(body: &mut dyn Read, shown: &str, options: &Options, sink: &mut dyn Sink) -> io::Result<()> {
    let (mut manifest, mut digests) = (Vec::new(), HashMap::new());
    for member in tar::Archive::new(body).entries()? {
        let mut member = member?;
        let name = escape(member.path_bytes()).to_string();
        if has_ending(Path::new(&name), "info") {
            (&mut member).take(MAX_MANIFEST_BYTES).read_to_end(&mut manifest)?;
            continue;
        }
        let mut content = Digesting::<_, Sha256>::new(member);
        let syntax = Syntax::of(Path::new(&name));
        if let Some((syntax, _)) = syntax.filter(|(_, pua)| !pua || options.detect_pua) {
            lines::read(&mut content, syntax, &format!("{shown}/{name}"), Origin::ClamAvContainer, sink)?;
        }
        if digests.insert(name, (content.finish()?, syntax.is_some())).is_some() {
            return Err(io::Error::other("two members have one name"));
        }
    }
    verify(&String::from_utf8_lossy(&manifest), digests).map_err(io::Error::other)
}

/// Holds the members' digests, and whether each is a database, against the list in the `.info` member.
fn verify(manifest: &str, mut digests: HashMap<String, (String, bool)>) -> Result<(), String> {
    if manifest.is_empty() {
        return Err("it has no `.info` member".into());
    }
    for line in manifest.lines().skip(1) {
        let [name, _, listed] = line.split(':').collect::<Vec<_>>()[..] else { continue };
        let name = escape(name.as_bytes()).to_string();
        match digests.remove(&name) {
            Some((digest, _)) if digest.eq_ignore_ascii_case(listed) => {}
            Some(_) => return Err(format!("`{name}` does not have the SHA-256 that is listed for it")),
            None => return Err(format!("`{name}` is missing")),
        }
    }
    let unlisted =
        digests.into_iter().filter(|(_, (_, is_database))| *is_database).map(|(name, _)| name).min();
    unlisted.map_or(Ok(()), |name| Err(format!("no checksum is listed for `{name}`")))
}

/// A reader that hashes what passes through it.
struct Digesting<R, D>(R, D);

impl<R: Read, D: Digest> Digesting<R, D> {
    fn new(reader: R) -> Self {
        Self(reader, D::new())
    }

    /// Reads the rest, and gives the digest in hex.
    fn finish(&mut self) -> io::Result<String> {
        io::copy(&mut BufReader::with_capacity(64 << 10, &mut *self), &mut io::sink())?;
        Ok(hex::encode(std::mem::replace(&mut self.1, D::new()).finalize()))
    }
}

impl<R: Read, D: Digest> Read for Digesting<R, D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.update(&buffer[..count]);
        Ok(count)
    }
}
