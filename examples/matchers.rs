//! Times each matcher, and `memchr::memmem`, over the same reads. `bench/run` calls this.
//!
//! Usage: `matchers HEX ROUNDS PATH`. Prints a JSON object: for each, the matches and the best time in seconds.

use std::fs::File;
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::ValueEnum;
use memchr::memmem::Finder;
use sigsieve::matcher::{Algorithm, Matcher};

const READ_BYTES: usize = 128 * 1024;
const CACHE_LINE: usize = 64;
/// A search that has used this many seconds gets no more rounds.
const BUDGET: f64 = 1.0;

/// Counts the matches in one file.
type Count = Box<dyn FnMut(File) -> io::Result<u64>>;

#[derive(serde::Serialize)]
struct Timing {
    matches: u64,
    seconds: f64,
    #[serde(skip)]
    spent: f64,
}

fn main() -> Result<()> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let [pattern, rounds, root] = &args[..] else { anyhow::bail!("usage: matchers HEX ROUNDS PATH") };
    let pattern = hex::decode(pattern)?;
    let entries = walkdir::WalkDir::new(root).into_iter().collect::<Result<Vec<_>, _>>()?;
    let files: Vec<PathBuf> =
        entries.into_iter().filter(|e| e.file_type().is_file()).map(|e| e.into_path()).collect();

    let mut searches = vec![("memmem".to_owned(), with_memmem(&pattern))];
    for algorithm in Algorithm::value_variants() {
        let name = algorithm.to_possible_value().context("an algorithm has no name")?.get_name().to_owned();
        searches.push((name, with_matcher(algorithm.matcher(&pattern)?)));
    }
    let mut timings = std::collections::BTreeMap::new();
    for _ in 0..rounds.parse::<u32>()? {
        for (name, count) in &mut searches {
            let timing =
                timings.entry(name.clone()).or_insert(Timing { matches: 0, seconds: f64::MAX, spent: 0.0 });
            if timing.spent < BUDGET {
                let start = Instant::now();
                timing.matches = files.iter().map(|path| count(File::open(path)?)).sum::<io::Result<_>>()?;
                let seconds = start.elapsed().as_secs_f64();
                (timing.seconds, timing.spent) = (timing.seconds.min(seconds), timing.spent + seconds);
            }
        }
    }
    println!("{}", serde_json::to_string(&timings)?);
    Ok(())
}

/// A buffer that starts at a cache line, as `find`'s does: the speed of reading depends on it.
fn aligned(length: usize) -> &'static mut [u8] {
    let padded = vec![0; length + CACHE_LINE].leak();
    let start = padded.as_ptr().addr().wrapping_neg() % CACHE_LINE;
    &mut padded[start..][..length]
}

fn with_matcher(mut matcher: Box<dyn Matcher>) -> Count {
    let buffer = aligned(READ_BYTES);
    Box::new(move |mut file| {
        let mut matches = 0;
        matcher.reset();
        while let count @ 1.. = file.read(buffer)? {
            let _ = matcher.feed(&buffer[..count], &mut |_| {
                matches += 1;
                ControlFlow::Continue(())
            });
        }
        Ok(matches)
    })
}

/// Carries the end of each read over to the next, so that it finds the same matches.
fn with_memmem(pattern: &[u8]) -> Count {
    let finder = Finder::new(pattern).into_owned();
    let overlap = pattern.len().saturating_sub(1);
    let front = overlap.next_multiple_of(CACHE_LINE);
    let buffer = aligned(front + READ_BYTES);
    Box::new(move |mut file| {
        let (mut matches, mut carried) = (0, 0);
        while let count @ 1.. = file.read(&mut buffer[front..])? {
            let (mut from, end) = (front - carried, front + count);
            while let Some(start) = finder.find(&buffer[from..end]) {
                matches += 1;
                from += start + 1;
            }
            carried = overlap.min(carried + count);
            buffer.copy_within(end - carried..end, front - carried);
        }
        Ok(matches)
    })
}
