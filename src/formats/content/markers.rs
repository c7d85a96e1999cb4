//! The tags that make ClamAV take text for HTML. Their case matters.

use memchr::memchr_iter;

const TAGS: &[&str] = &[
    "<html>", "<Html>", "<HTML>", "<head>", "<Head>", "<HEAD>", "<script", "<Script", "<SCRIPT", "<object",
    "<Object", "<OBJECT", "<img", "<Img", "<IMG", "<iframe", "<IFRAME", "<table", "<TABLE",
];
/// One of these counts anywhere after `<a `.
const LINKS: &[&str] = &["href", "Href", "hRef", "HRef", "hrEF", "HrEF", "hREF", "HREF"];
const LONGEST: usize = 7;

/// Whether an object's first bytes have a marker, as they are or in UTF-16.
pub(super) fn in_head(head: &[u8]) -> bool {
    let narrowed = || head.iter().copied().filter(|&byte| byte != 0).collect::<Vec<_>>();
    let opens_wide = matches!(head, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'<', 0, ..] | [0, b'<', ..]);
    let is_wide = opens_wide && super::text::may_be_wide(head);
    Search::default().feed(head).is_some() || is_wide && Search::default().feed(&narrowed()).is_some()
}

/// Whether a head that has a marker has it only in little-endian UTF-16.
pub(super) fn only_in_utf16(head: &[u8]) -> bool {
    matches!(head, [0xff, 0xfe, ..] | [b'<', 0, ..]) && Search::default().feed(head).is_none()
}

#[derive(Clone, Default)]
pub(super) struct Search {
    /// The last bytes, in which a marker may have begun.
    carry: Vec<u8>,
    after_anchor: bool,
}

impl Search {
    /// At the first marker, gives its text and where in `bytes` it ends.
    pub fn feed(&mut self, bytes: &[u8]) -> Option<(&'static str, usize)> {
        let (mut seam, carried) = (std::mem::take(&mut self.carry), self.after_anchor);
        let earlier = seam.len();
        seam.extend_from_slice(&bytes[..bytes.len().min(LONGEST - 1)]);
        // Only a link that ends in the new bytes is sure to come after the anchor.
        if let Some((marker, end)) = first(&seam, earlier, &mut self.after_anchor) {
            return Some((marker, end - earlier));
        }
        let anchor_in_seam = memchr::memmem::find(&seam, b"<a ").or(memchr::memmem::find(&seam, b"<A "));
        self.after_anchor = carried || anchor_in_seam.is_some_and(|at| at < earlier);
        let found = first(bytes, 0, &mut self.after_anchor);
        let last = if bytes.len() >= LONGEST { bytes } else { &seam };
        self.carry = last[last.len().saturating_sub(LONGEST - 1)..].to_vec();
        found
    }
}

/// The first marker that ends after `past`.
fn first(bytes: &[u8], past: usize, after_anchor: &mut bool) -> Option<(&'static str, usize)> {
    let one_of = |words: &[&'static str], at: usize| {
        let word = words.iter().find(|word| bytes[at..].starts_with(word.as_bytes()))?;
        Some((*word, at + word.len())).filter(|&(_, end)| end > past)
    };
    let mut links_from = after_anchor.then_some(0);
    let tag = memchr_iter(b'<', bytes).find_map(|at| match bytes[at + 1..] {
        [b'a' | b'A', b' ', ..] => {
            links_from.get_or_insert(at);
            None
        }
        [second, ..] if b"hsoit".contains(&second.to_ascii_lowercase()) => one_of(TAGS, at),
        _ => None,
    });
    *after_anchor = links_from.is_some();
    let link = links_from.and_then(|from| {
        let before_tag = &bytes[from..tag.map_or(bytes.len(), |(_, end)| end)];
        memchr::memchr2_iter(b'h', b'H', before_tag).find_map(|at| one_of(LINKS, from + at))
    });
    link.map(|(_, end)| ("<a href", end)).into_iter().chain(tag).min_by_key(|&(_, end)| end)
}
