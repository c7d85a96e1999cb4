//! Packers and protectors that are recognised and not unpacked.
//!
//! Each is known by the code that it puts at the entry point, which survives renamed sections, or by the name of
//! the section that the entry point is in. A leftover section in a program that was unpacked is not enough.

use super::code;
use crate::formats::executable::Reader;
use crate::formats::executable::pe::Pe;

const JUMP: u8 = 0xe9;

const BY_ENTRY_CODE: &[(&str, &str)] = &[
    ("ASPack", "60 E8 03 00 00 00 E9 EB 04 5D 45 55 C3 E8 01"),
    ("ASPack", "90 60 E8 03 00 00 00 E9 EB 04 5D 45 55 C3 E8 01"),
    ("ASPack", "60 E8 02 00 00 00 EB 09 5D 55 81 ED 39 39 44 00"),
    ("ASPack", "60 E8 ?? 05 00 00 EB ?? 87 DB"),
    ("ASPack", "60 E8 70 05 00 00 EB 4C"),
    ("ASPack", "60 E8 72 05 00 00 EB 4C"),
    ("ASPack", "60 E8 00 00 00 00 5D 81 ED 0A 4A 44 00 BB 04 4A 44 00"),
    ("ASProtect", "68 01 ?? ?? ?? E8 01 00 00 00 C3 C3"),
    ("FSG", "87 25 ?? ?? ?? ?? 61 94 55 A4 B6 80 FF 13"),
    ("FSG", "BE ?? ?? ?? ?? AD 93 AD 97 AD 56 96 B2 80"),
    ("FSG", "BE ?? ?? ?? ?? BF ?? ?? ?? ?? BB ?? ?? ?? ?? 53 BB ?? ?? ?? ?? B2 80"),
    ("FSG", "BB ?? ?? ?? ?? BF ?? ?? ?? ?? BE ?? ?? ?? ?? 53 BB ?? ?? ?? ?? B2 80"),
    ("FSG", "BB ?? ?? ?? ?? BF ?? ?? ?? ?? BE ?? ?? ?? ?? 53 E8 0A 00 00 00 02 D2 75 05 8A 16"),
    ("MEW", "BE ?? ?? ?? ?? 8B DE AD AD 50 AD 97 B2 80 A4 B6 80 FF 13"),
    ("MPRESS", "60 E8 00 00 00 00 58 05 ?? ?? 00 00 8B 30 03 F0 2B C0 8B FE 66 AD C1 E0 0C"),
    ("PECompact", "B8 ?? ?? ?? ?? 50 64 FF 35 00 00 00 00 64 89 25 00 00 00 00 33 C0 89 08 50 45 43"),
    ("PESpin", "EB 01 ?? 60 E8 00 00 00 00 8B 1C 24 83 C3 12 81 2B E8 B1 06 00"),
    ("Petite", "B8 ?? ?? ?? ?? 68 ?? ?? ?? ?? 64 FF 35 00 00 00 00 64 89 25 00 00 00 00 66 9C 60 50"),
    ("Petite", "B8 ?? ?? ?? ?? 6A 00 68 ?? ?? ?? ?? 64 FF 35 00 00 00 00 64 89 25 00 00 00 00 66 9C 60 50"),
    ("Petite", "B8 ?? ?? ?? ?? 66 9C 60 50 8B D8 03"),
    ("Petite", "B8 ?? ?? ?? ?? 66 9C 60 50 8D ?? ?? ?? ?? ?? 68"),
    ("Upack", "BE ?? ?? ?? ?? AD 50 FF 76 34 EB 7C"),
    ("Upack", "BE ?? ?? ?? ?? AD 8B F8 95 A5 33 C0 33 C9 AB 48 AB F7 D8"),
    ("Upack", "BE ?? ?? ?? ?? AD 8B F8 95 AD 91 F3 A5 AD"),
    ("Upack", "60 E8 09 00 00 00 ?? ?? ?? ?? E9 06 02 00 00 33 C9 5E 87 0E"),
    ("WWPack", "53 55 8B E8 33 DB EB 60"),
    ("Yoda's Crypter", "55 8B EC 53 56 57 60 E8 00 00 00 00 5D 81 ED ?? ?? ?? ?? B9 ?? ?? ?? ?? 81 E9"),
    ("Yoda's Crypter", "60 E8 00 00 00 00 5D 81 ED ?? ?? ?? ?? B9 ?? ?? 00 00 8D BD ?? ?? ?? ?? 8B F7 AC"),
];

const BY_ENTRY_SECTION: &[(&str, &[u8])] = &[
    ("ASPack", b".aspack"),
    ("Enigma", b".enigma2"),
    ("kkrunchy", b"kkrunchy"),
    ("MPRESS", b".MPRESS2"),
    ("NsPack", b".nsp0"),
    ("NsPack", b".nsp1"),
    ("NsPack", b"nsp0"),
    ("NsPack", b"nsp1"),
    ("Petite", b".petite"),
    ("Petite", b"petite"),
    ("RLPack", b".RLPack"),
    ("Upack", b".Upack"),
    ("Upack", b".ByDwing"),
    ("VMProtect", b".vmp1"),
    ("VMProtect", b".vmp2"),
    ("WWPack", b".WWP32"),
    ("Yoda's Crypter", b"yC"),
    ("Yoda's Protector", b".yP"),
];

/// The name of the packer that made this program, if it is one of those above.
pub(super) fn recognise(reader: &Reader<'_>, pe: &Pe, entry_code: &[u8]) -> Option<&'static str> {
    by_code(entry_code).or_else(|| by_section(pe)).or_else(|| {
        let target = code::displaced(pe.entry_address() + 5, entry_code, 1);
        let is_jump = entry_code.first() == Some(&JUMP);
        is_jump.then(|| by_code(&code::at(reader, pe, target, code::ENTRY_BYTES))).flatten()
    })
}

fn by_code(bytes: &[u8]) -> Option<&'static str> {
    BY_ENTRY_CODE.iter().find(|(_, pattern)| code::starts_with(bytes, pattern)).map(|&(packer, _)| packer)
}

fn by_section(pe: &Pe) -> Option<&'static str> {
    let section = pe.sections.iter().find(|section| {
        let into = pe.entry_address().checked_sub(section.virtual_address);
        into.is_some_and(|into| into < section.virtual_size.max(section.raw_size))
    })?;
    let has_section = |name: &[u8]| pe.sections.iter().any(|section| section.name == name);
    if section.name == b".boot" && (has_section(b".themida") || has_section(b".winlice")) {
        return Some("Themida");
    }
    BY_ENTRY_SECTION.iter().find(|(_, name)| section.name == *name).map(|&(packer, _)| packer)
}

#[cfg(test)]
mod tests {
    use super::super::samples::{open, program};
    use super::*;
    use crate::formats::container::Fault;

    fn bytes_of(pattern: &str) -> Vec<u8> {
        pattern.split(' ').map(|digits| u8::from_str_radix(digits, 16).unwrap_or(0x41)).collect()
    }

    fn unsupported(packer: &str) -> [Fault; 1] {
        [Fault::Unsupported(format!("the packer {packer}"))]
    }

    #[test]
    fn entry_code_is_recognised_directly_and_behind_a_jump() {
        for (packer, pattern) in BY_ENTRY_CODE {
            let code = bytes_of(pattern);
            assert_eq!(open(&program(b".text", &code)).faults, unsupported(packer), "{pattern}");
            let behind_jump = [&b"\xe9\x03\0\0\0abc"[..], &code].concat();
            assert_eq!(open(&program(b".text", &behind_jump)).faults, unsupported(packer), "{pattern}");
        }
    }

    #[test]
    fn the_same_code_elsewhere_in_a_program_means_nothing() {
        for (_, pattern) in BY_ENTRY_CODE {
            let code = [&b"\x55\x8b\xec\xc3"[..], &bytes_of(pattern)].concat();
            assert_eq!(open(&program(b".text", &code)).faults, [], "{pattern}");
        }
    }

    #[test]
    fn a_section_counts_only_if_the_entry_point_is_in_it() {
        for (packer, name) in BY_ENTRY_SECTION {
            let mut sample = program(name, b"\xc3");
            assert_eq!(open(&sample).faults, unsupported(packer));
            sample[0x69] = 0x50;
            assert_eq!(open(&sample).faults, []);
        }
    }
}
