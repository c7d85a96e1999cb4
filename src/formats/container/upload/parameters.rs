//! The parameters of an HTTP header.

/// The value of a parameter in a header such as `form-data; name="a;b"`, unless it is empty.
pub fn parameter(header: &[u8], name: &[u8]) -> Option<Vec<u8>> {
    let mut rest = &header[memchr::memchr2(b';', b',', header)?..];
    loop {
        let (key, after) = rest.split_at(memchr::memchr(b'=', rest)?);
        let key = key.rsplit(|byte| b";,".contains(byte)).next().unwrap_or_default();
        let (value, length) = value_of(&after[1..]);
        if key.trim_ascii().eq_ignore_ascii_case(name) {
            return (!value.is_empty()).then_some(value);
        }
        rest = &after[1 + length..];
    }
}

/// A quoted or a bare value, and how many bytes it takes. Old browsers send paths with single backslashes.
fn value_of(text: &[u8]) -> (Vec<u8>, usize) {
    let Some(mut rest) = text.trim_ascii_start().strip_prefix(b"\"") else {
        let end = memchr::memchr(b';', text).unwrap_or(text.len());
        return (text[..end].trim_ascii().to_vec(), end);
    };
    let mut value = Vec::new();
    loop {
        match rest {
            [] | [b'"', ..] => return (value, text.len() - rest.len()),
            [b'\\', byte @ (b'"' | b'\\'), later @ ..] | [byte, later @ ..] => {
                value.push(*byte);
                rest = later;
            }
        }
    }
}
