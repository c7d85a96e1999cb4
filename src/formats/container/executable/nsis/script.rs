//! The names of an installer's files, from the `File` instructions of its compiled script.

use rustc_hash::FxHashMap;

use crate::object::fields::le;

const INSTRUCTION: usize = 28;
const EXTRACT_FILE: u64 = 20;
/// The positions of two tables in the script's list of them.
const INSTRUCTIONS: u64 = 2;
const STRINGS: u64 = 3;
const MAX_NAME: usize = 260;
/// The most files that are given their names. The others are still handed over.
const MAX_NAMES: usize = 50_000;
/// The variables that follow `$0` to `$9` and `$R0` to `$R9`.
const VARIABLES: [&str; 7] = ["CMDLINE", "INSTDIR", "OUTDIR", "EXEDIR", "LANGUAGE", "TEMP", "PLUGINSDIR"];

/// Names by the offset of their file's block.
#[derive(Default)]
pub(super) struct Names(FxHashMap<u64, Vec<u8>>);

impl Names {
    pub fn of_script(script: &[u8]) -> Self {
        // A table is listed as an offset and a count, and in a 64-bit installer the offset is wider.
        let layouts = [(8, 4), (12, 8), (16, 8)];
        layouts
            .into_iter()
            .find_map(|(size, width)| Self::with_layout(script, size, width))
            .unwrap_or_default()
    }

    fn with_layout(script: &[u8], entry_size: u64, offset_width: usize) -> Option<Self> {
        let offset = |table: u64| le(script, 4 + table * entry_size, offset_width) as usize;
        let count = le(script, 4 + INSTRUCTIONS * entry_size + offset_width as u64, 4) as usize;
        let instructions = script.get(offset(INSTRUCTIONS)..offset(STRINGS))?;
        if count == 0 || instructions.len() != count * INSTRUCTION {
            return None;
        }
        let strings = &script[offset(STRINGS)..];
        let mut names = FxHashMap::default();
        for instruction in instructions.as_chunks::<INSTRUCTION>().0 {
            if le(instruction, 0, 4) == EXTRACT_FILE && names.len() < MAX_NAMES {
                names
                    .entry(le(instruction, 12, 4))
                    .or_insert_with(|| name(strings, le(instruction, 8, 4) as usize));
            }
        }
        Some(Self(names))
    }

    pub fn take(&mut self, offset: u64) -> Option<Vec<u8>> {
        self.0.remove(&offset).filter(|name| !name.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// What a special character of a string stands for. Its argument follows it.
enum Code {
    Literal,
    Variable,
    Folder,
    Translation,
}

/// NSIS 3 has the codes at the bottom of the range, NSIS 2 at the top, and its Unicode fork in the private area.
fn code(unit: u16, is_unicode: bool) -> Option<Code> {
    match (unit, is_unicode) {
        (4, _) | (252, false) | (0xe000, true) => Some(Code::Literal),
        (3, _) | (253, false) | (0xe001, true) => Some(Code::Variable),
        (2, _) | (254, false) | (0xe002, true) => Some(Code::Folder),
        (1, _) | (255, false) | (0xe003, true) => Some(Code::Translation),
        _ => None,
    }
}

fn name(strings: &[u8], index: usize) -> Vec<u8> {
    // The table starts with the empty string.
    let is_unicode = strings.starts_with(&[0, 0]);
    let width = if is_unicode { 2 } else { 1 };
    let bytes = strings.get(index * width..).unwrap_or_default();
    let units = bytes.chunks_exact(width).map(|unit| le(unit, 0, width) as u16);
    let (mut units, mut name) = (units.take(MAX_NAME), Vec::new());
    while let Some(unit) = units.next().filter(|&unit| unit != 0) {
        let Some(code) = code(unit, is_unicode) else {
            name.push(unit);
            continue;
        };
        let mut argument = units.next().unwrap_or(0);
        if !is_unicode && !matches!(code, Code::Literal) {
            argument |= units.next().unwrap_or(0) << 8;
        }
        match code {
            Code::Literal => name.push(argument),
            Code::Variable => name.extend(variable(argument >> 1 & 0x3f80 | argument & 0x7f).encode_utf16()),
            Code::Folder => name.extend("$SHELL".encode_utf16()),
            Code::Translation => name.extend("$(text)".encode_utf16()),
        }
    }
    if is_unicode {
        String::from_utf16_lossy(&name).into_bytes()
    } else {
        name.iter().map(|&unit| unit as u8).collect()
    }
}

fn variable(number: u16) -> String {
    match usize::from(number) {
        number @ 0..10 => format!("${number}"),
        number @ 10..20 => format!("$R{}", number - 10),
        number => {
            VARIABLES.get(number - 20).map_or_else(|| format!("$_{number}_"), |name| format!("${name}"))
        }
    }
}
