//! From a download to a folder of signature files, with the scanner's own container readers.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};

use super::bytes::{copy_within, digest_of_file};
use super::store::Staged;
use crate::formats::container::{self, Fault, Member, Reader, Visited, Visitor};
use crate::formats::content::{HEAD_BYTES, identify};
use crate::load::Feed;
use crate::object::{Kind, Source};
use crate::scan::{Excludes, Limits};
use crate::signature::escape_path;

const MAX_FILES: usize = 100_000;

/// Stages one file, which may be compressed, an archive, or both.
pub fn file(feed: &Feed, mut file: File, staged: &Staged) -> anyhow::Result<()> {
    if let Some(pinned) = feed.sha256 {
        let actual = digest_of_file(&file)?;
        ensure!(actual == pinned, "its SHA-256 is {}, not the feed's `sha256`", hex::encode(actual));
    }
    ensure!(file.metadata()?.len() > 0, "it is empty");
    let mut name = Path::new(&feed.file_name);
    if matches!(kind_of(&file)?, Kind::Gzip | Kind::Bzip2 | Kind::Xz | Kind::Zstd) {
        let mut plain = staged.scratch_file()?;
        each_member(&file, |_, content| copy_within(content, &mut plain, feed.max_size).map(drop))?;
        file = plain;
        if name.extension().is_some_and(|ending| ["gz", "bz2", "xz", "zst"].iter().any(|own| ending == *own))
        {
            name = Path::new(name.file_stem().unwrap_or_default());
        }
    }
    if matches!(kind_of(&file)?, Kind::Tar | Kind::Zip | Kind::SevenZip) {
        let mut tree = Tree::new(feed, staged)?;
        return each_member(&file, |member, content| {
            // Readers hand over comments and padding under names in angle brackets.
            let is_file = !member.name.starts_with(b"<") && !member.name.ends_with(b"/");
            let name = Path::new(OsStr::from_bytes(&member.name));
            if is_file { tree.add(name, content) } else { tree.skip(content) }
        });
    }
    file.rewind()?;
    io::copy(&mut file, &mut File::create(staged.files().join(name))?)?;
    Ok(())
}

/// Stages the files of a folder. Hidden ones, such as those of version control, are left out.
pub fn folder(feed: &Feed, root: &Path, staged: &Staged) -> anyhow::Result<()> {
    let mut tree = Tree::new(feed, staged)?;
    let entries = walkdir::WalkDir::new(root).follow_links(true).min_depth(1).into_iter();
    for entry in entries.filter_entry(|entry| !entry.file_name().as_bytes().starts_with(b".")) {
        let entry = entry?;
        if entry.file_type().is_file() {
            tree.add(entry.path().strip_prefix(root)?, &mut File::open(entry.path())?)?;
        }
    }
    Ok(())
}

/// The staged folder, and what may still be written to it.
struct Tree {
    root: PathBuf,
    include: Option<Excludes>,
    exclude: Excludes,
    bytes_left: u64,
    files: usize,
}

impl Tree {
    fn new(feed: &Feed, staged: &Staged) -> io::Result<Self> {
        let include = if feed.include.is_empty() { None } else { Some(Excludes::new(&feed.include)?) };
        let exclude = Excludes::new(&feed.exclude)?;
        Ok(Self { root: staged.files(), include, exclude, bytes_left: feed.max_size, files: 0 })
    }

    /// Only regular files are ever made here, so a name without `..` cannot lead outside.
    fn add(&mut self, name: &Path, content: &mut dyn Read) -> anyhow::Result<()> {
        let stays_inside =
            name.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
        ensure!(stays_inside, "the member `{}` would lie outside the feed's folder", escape_path(name));
        let from_top = Path::new("/").join(name).components().collect::<PathBuf>();
        let is_included = self.include.as_ref().is_none_or(|include| include.covers(&from_top));
        if !is_included || self.exclude.covers(&from_top) {
            return self.skip(content);
        }
        self.files += 1;
        ensure!(self.files <= MAX_FILES, "it has more than {MAX_FILES} files");
        self.write(&self.root.join(name), content).with_context(|| escape_path(name))
    }

    fn write(&mut self, path: &Path, content: &mut dyn Read) -> anyhow::Result<()> {
        // Folders, links and placeholders come as members with no content.
        let mut first = Vec::new();
        if content.take(1).read_to_end(&mut first)? > 0 {
            fs::create_dir_all(path.parent().unwrap_or(path))?;
            let mut whole = first.as_slice().chain(content);
            self.bytes_left -= copy_within(&mut whole, &mut File::create(path)?, self.bytes_left)?;
        }
        Ok(())
    }

    fn skip(&mut self, content: &mut dyn Read) -> anyhow::Result<()> {
        self.bytes_left -= copy_within(content, &mut io::sink(), self.bytes_left)?;
        Ok(())
    }
}

fn kind_of(file: &File) -> io::Result<Kind> {
    let source = WholeFile(file, file.metadata()?.len());
    Ok(identify(&crate::object::read_range(&source, 0, HEAD_BYTES)?))
}

/// Gives each member to `take`. Unlike a scan, this stops at the first fault of any kind.
fn each_member(
    mut file: &File,
    take: impl FnMut(&Member, &mut dyn Read) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let format = container::format(kind_of(file)?).context("it is not an archive")?;
    let mut visitor = Strict { take, failure: None };
    file.rewind()?;
    let ending = match format.reader {
        Reader::Sequential(unpack) => unpack(&mut BufReader::new(file), &mut visitor),
        Reader::Seeking(unpack) => unpack(&WholeFile(file, file.metadata()?.len()), &mut visitor),
        _ => bail!("{} archives cannot be opened", format.name),
    };
    let failure = visitor.failure.or(ending.err().map(anyhow::Error::new));
    failure.map_or(Ok(()), |failure| Err(failure.context(format!("cannot unpack this {}", format.name))))
}

struct Strict<F> {
    take: F,
    failure: Option<anyhow::Error>,
}

impl<F: FnMut(&Member, &mut dyn Read) -> anyhow::Result<()>> Visitor for Strict<F> {
    fn member(&mut self, member: &Member, content: &mut dyn Read) -> Result<Visited, Fault> {
        if self.failure.is_none() {
            self.failure = (self.take)(member, content).err();
        }
        if self.failure.is_none() { Ok(Visited::Whole) } else { Err(Fault::Stop) }
    }

    fn unreadable(&mut self, member: &Member, fault: Fault) -> Result<(), Fault> {
        self.failure.get_or_insert_with(|| anyhow!("{}: {fault}", crate::signature::escape(&member.name)));
        Err(Fault::Stop)
    }

    fn problem(&mut self, fault: Fault) {
        self.failure.get_or_insert(fault.into());
    }

    fn decoder_memory(&self) -> u64 {
        Limits::default().max_decoder_memory
    }
}

/// A file that nothing else writes to, and its size.
struct WholeFile<'a>(&'a File, u64);

impl Source for WholeFile<'_> {
    fn size(&self) -> u64 {
        self.1
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.1.saturating_sub(offset).min(buffer.len() as u64) as usize;
        self.0.read_exact_at(&mut buffer[..count], offset)?;
        Ok(count)
    }
}
