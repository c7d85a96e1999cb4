//! Recognises documents behind a prefix, and `data:` URIs in text that is not typed as markup.

use memchr::memmem;

use super::Evidence;

/// How much of a URI is looked at for an escape.
const MAX_URI: usize = 256;

/// Viewers open a PDF behind whatever comes first. A version and an object tell it from a mention.
pub fn pdf(head: &[u8]) -> Evidence {
    let has_version = matches!(head.get(5..8), Some([b'0'..=b'9', b'.', b'0'..=b'9']));
    // In source code a line end is an escape.
    let is_object = |at: usize| {
        matches!(head[at - 1..], [b'0'..=b'9', b' ', _, _, _, b'\r' | b'\n' | b' ' | b'<' | b'[', ..])
    };
    let start = &head[..head.len().min(1024)];
    Evidence::confirmed_if(has_version && memmem::find_iter(start, b" obj").any(is_object))
}

pub fn rtf(head: &[u8]) -> Evidence {
    if matches!(head.get(5..7), Some([b'1', b'\\' | b'{' | b' '])) { Evidence::Magic } else { Evidence::None }
}

pub fn active_mime(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(head.get(10..14) == Some(b"\0\0\x01\xf0"))
}

/// Whether `text` is a `data:` URI with escapes in it. Plain base64 is found as such, and plain text needs no decoding.
pub fn is_escaped_uri(text: &[u8]) -> bool {
    let Some((scheme, rest)) = text[..text.len().min(MAX_URI)].split_at_checked(5) else { return false };
    let length = rest
        .iter()
        .take_while(|&&byte| byte.is_ascii_alphanumeric() || b"/;=+-. &#\t".contains(&byte))
        .count();
    if !scheme.eq_ignore_ascii_case(b"data:") || rest.starts_with(b" ") || !rest[length..].starts_with(b",") {
        return false;
    }
    let content = rest.split(|byte| b"\"\n)".contains(byte)).next().unwrap_or_default();
    content.windows(3).any(|three| {
        matches!(three, [b'&', b'#', _]) || three[0] == b'%' && three[1..].iter().all(u8::is_ascii_hexdigit)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn documents_are_told_from_mentions() {
        assert_eq!(pdf(b"%PDF-1.7\n%\xe2\n12 0 obj\n<<"), Evidence::Confirmed);
        assert_eq!(pdf(b"%PDF-1.7\\n1 0 obj\\n"), Evidence::None);
        assert_eq!(pdf(b"%PDF-%d.%d\n1 0 obj\n"), Evidence::None);
        assert_eq!((rtf(br"{\rtf1\ansi"), rtf(br"{\rtf")), (Evidence::Magic, Evidence::None));
        assert_eq!(active_mime(b"ActiveMime\0\0\x01\xf0"), Evidence::Confirmed);
        assert_eq!(active_mime(b"ActiveMime\0other"), Evidence::None);
    }

    #[test]
    fn only_a_uri_with_escapes_counts() {
        assert!(is_escaped_uri(b"data:,%41") && is_escaped_uri(b"DATA:a/b; &#98;ase64,AA"));
        assert!(
            !is_escaped_uri(b"data:a/b;base64,AAAA) %41")
                && !is_escaped_uri(b"data: a,%41")
                && !is_escaped_uri(b"data:,%s")
        );
    }
}
