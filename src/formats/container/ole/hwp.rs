//! Hancom's HWP. Version 5 is a compound file whose streams are deflated; version 3 is one deflated stream.

use std::io::{self, BufRead, Read};

use super::compound::Stream;
use crate::formats::container::ahead::Ahead;
use crate::formats::container::ciphers::AesKey;
use crate::formats::container::encodings::{Utf16, inflated};
use crate::formats::container::pieces::{decoded, pieces};
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::object::fields::le;

/// What the `FileHeader` stream says.
#[derive(Clone, Copy)]
pub(super) struct Properties(u64);

impl Properties {
    const COMPRESSED: u64 = 1;
    /// For distribution: encrypted so that it cannot be edited, with the key in the file.
    const READ_ONLY: u64 = 1 << 2;
    /// With a password, with DRM, with a certificate, or with both of those.
    const ENCRYPTED: u64 = 1 << 1 | 1 << 4 | 1 << 8 | 1 << 10;

    pub fn parse(header: &[u8]) -> Option<Self> {
        header.starts_with(b"HWP Document File").then(|| Self(le(header, 36, 4)))
    }

    pub fn is_encrypted(self) -> bool {
        self.0 & Self::ENCRYPTED != 0
    }

    /// Hands over what a stream decodes to, if it is encoded. `open` gives its bytes.
    pub fn visit<R: BufRead>(
        self,
        stream: &Stream,
        open: impl Fn() -> R,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let storage = &*stream.storage_name;
        let mut member = Member::named(format!("{} (decoded)", stream.name));
        if storage == "bindata" {
            // Each of these is deflated or not, whatever the header says.
            return visitor.member(&Member { reread: true, ..member }, &mut inflated(open())).map(drop);
        }
        if !stream.is_named("DocInfo")
            && !["bodytext", "viewtext", "scripts", "dochistory"].contains(&storage)
        {
            return Ok(());
        }
        // Versions differ on which of these are compressed.
        member.reread = storage == "dochistory" || stream.is_named("JScriptVersion");
        Part::declare(visitor, member.clone()).decode_or_refuse(self.decode(open()))?;
        if let (Ok(script), "scripts") = (self.decode(open()), storage) {
            visitor
                .member(&Member { reread: true, ..member }, &mut decoded(script, Utf16::little_endian()))?;
        }
        Ok(())
    }

    fn decode<'a>(self, mut stored: impl BufRead + 'a) -> Result<Box<dyn BufRead + 'a>, Fault> {
        /// The header of a record of 256 bytes that hides the key.
        const KEY_RECORD: &[u8] = b"\x1c\0\0\x10";
        let is_sealed = self.0 & Self::READ_ONLY != 0 && stored.fill_buf()?.starts_with(KEY_RECORD);
        let content: Box<dyn BufRead> =
            if is_sealed { Box::new(unsealed(stored)?) } else { Box::new(stored) };
        Ok(if self.0 & Self::COMPRESSED == 0 { content } else { Box::new(inflated(content)) })
    }
}

/// The key is masked with runs of numbers from the generator of Microsoft's C library, whose seed comes first.
fn unsealed(mut stored: impl BufRead) -> io::Result<impl BufRead> {
    let mut record = [0; 260];
    stored.read_exact(&mut record)?;
    let data = &mut record[4..];
    let (mut seed, start, mut mask, mut run) = (le(data, 0, 4) as u32, 4 + usize::from(data[0] & 0xf), 0, 0);
    let mut random = || {
        seed = seed.wrapping_mul(214_013).wrapping_add(2_531_011);
        (seed >> 16) as u8
    };
    for byte in data.iter_mut() {
        if run == 0 {
            (mask, run) = (random(), (random() & 0xf) + 1);
        }
        (*byte, run) = (*byte ^ mask, run - 1);
    }
    let key = AesKey::Bits128(std::array::from_fn(|index| data[start + index]));
    Ok(pieces(move |output| {
        let result = stored.by_ref().take(16 << 10).read_to_end(output);
        key.decrypt_ecb(output);
        Ok(result? > 0)
    }))
}

/// Version 3: a signature, 128 bytes of settings, a summary, a block of other settings, and the body.
pub fn unpack_version_3(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    const SUMMARY: u64 = 1008;
    let (mut input, part) = (Ahead::new(input), Part::declare(visitor, Member::named("<body>")));
    input.skip(30)?;
    let settings: [u8; 128] = input.array()?;
    if le(&settings, 96, 2) != 0 {
        return part.refuse(Fault::Encrypted);
    }
    input.skip(SUMMARY + le(&settings, 126, 2))?;
    if settings[124] == 0 {
        return part.decode(&mut input).map(drop);
    }
    part.decode(&mut inflated(input)).map(drop)
}
