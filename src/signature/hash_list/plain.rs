//! A line that no header explains.

use super::table::{SEPARATORS, cells};
use super::{Row, token};

pub(super) fn row(line: &str) -> Row {
    let line = line.split_once(" # ").map_or(line, |(before, _)| before).trim();
    if let Some((name, word)) = tagged(line) {
        return single(word, token::name(name));
    }
    let Some((start, word)) = token::hash_like(line).next() else { return Row::default() };
    let (before, after) = (&line[..start], &line[start + word.len()..]);
    // Checksum tools write two characters and then a file name, which may hold anything.
    if matches!(before, "" | "\\") && (after.starts_with("  ") || after.starts_with(" *")) {
        return single(word, token::name(&after[2..]));
    }
    let padding = |c: char| c != '\t' && (c.is_whitespace() || c == '"');
    let neighbours =
        [after.trim_start_matches(padding).chars().next(), before.trim_end_matches(padding).chars().last()];
    match neighbours.into_iter().flatten().find(|neighbour| SEPARATORS.contains(neighbour)) {
        Some(separator) => from_cells(&cells(line, separator), word),
        None if token::hash_like(after).next().is_some() && line.split_whitespace().count() > 1 => {
            from_cells(&line.split_whitespace().map(str::to_owned).collect::<Vec<_>>(), word)
        }
        None => {
            let bare =
                |text: &str| token::name(text.trim_matches(|c: char| c.is_whitespace() || ":=-".contains(c)));
            single(word, bare(without_size(after)).or_else(|| bare(before)))
        }
    }
}

/// BSD's `SHA256 (name) = digest`, which OpenSSL writes without the spaces.
fn tagged(line: &str) -> Option<(&str, &str)> {
    let (left, word) = line.rsplit_once('=')?;
    let (algorithm, name) = left.trim_end().strip_suffix(')')?.split_once('(')?;
    let algorithm = token::simplified(algorithm);
    (algorithm.starts_with("sha") || algorithm.starts_with("md")).then_some((name, word.trim()))
}

/// ClamAV's `digest:size:name` gets pasted into lists.
fn without_size(after: &str) -> &str {
    match after.strip_prefix(':').and_then(|rest| rest.split_once(':')) {
        Some((size, name)) if size == "*" || size.parse::<u64>().is_ok() => name,
        _ => after,
    }
}

fn single(word: &str, name: Option<String>) -> Row {
    let digest = token::digest(word);
    Row { digests: digest.into_iter().collect(), name, damaged: digest.is_none().then(|| word.to_owned()) }
}

/// With no header to say that they describe one file, every digest is kept.
fn from_cells(cells: &[String], first_word: &str) -> Row {
    let mut others =
        cells.iter().filter(|cell| token::digest(cell).is_none() && cell.contains(char::is_alphabetic));
    let mut row = single(first_word, others.find_map(|cell| token::name(cell)));
    for digest in cells.iter().filter_map(|cell| token::digest(cell)) {
        if row.digests.first() != Some(&digest) {
            row.digests.push(digest);
        }
    }
    row
}
