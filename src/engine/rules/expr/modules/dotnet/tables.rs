//! The stream of tables. The widths of their columns depend on the sizes of the heaps and of each other.

use self::Column::{Blob, Coded, Fixed, Guid, Index, Text};
use crate::object::fields::le;

pub const MODULE: usize = 0x00;
pub const TYPE_REF: usize = 0x01;
pub const TYPE_DEF: usize = 0x02;
const FIELD: usize = 0x04;
pub const METHOD_DEF: usize = 0x06;
pub const PARAM: usize = 0x08;
pub const INTERFACE_IMPL: usize = 0x09;
pub const MEMBER_REF: usize = 0x0a;
pub const CONSTANT: usize = 0x0b;
pub const CUSTOM_ATTRIBUTE: usize = 0x0c;
const EVENT: usize = 0x14;
const PROPERTY: usize = 0x17;
pub const MODULE_REF: usize = 0x1a;
pub const TYPE_SPEC: usize = 0x1b;
pub const FIELD_RVA: usize = 0x1d;
pub const ASSEMBLY: usize = 0x20;
pub const ASSEMBLY_REF: usize = 0x23;
const FILE: usize = 0x26;
const EXPORTED_TYPE: usize = 0x27;
pub const MANIFEST_RESOURCE: usize = 0x28;
pub const NESTED_CLASS: usize = 0x29;
pub const GENERIC_PARAM: usize = 0x2a;
/// Stands for a tag of a coded index that names no table.
const UNUSED: usize = 0x3f;

pub const TYPE_DEF_OR_REF: &[usize] = &[TYPE_DEF, TYPE_REF, TYPE_SPEC];
const METHOD_DEF_OR_REF: &[usize] = &[METHOD_DEF, MEMBER_REF];
const IMPLEMENTATION: &[usize] = &[FILE, ASSEMBLY_REF, EXPORTED_TYPE];
#[rustfmt::skip]
const HAS_CUSTOM_ATTRIBUTE: &[usize] = &[
    METHOD_DEF, FIELD, TYPE_REF, TYPE_DEF, PARAM, INTERFACE_IMPL, MEMBER_REF, MODULE, 0x0e, PROPERTY, EVENT, 0x11,
    MODULE_REF, TYPE_SPEC, ASSEMBLY, ASSEMBLY_REF, FILE, EXPORTED_TYPE, MANIFEST_RESOURCE, GENERIC_PARAM, 0x2c, 0x2b,
];

#[derive(Clone, Copy)]
enum Column {
    Fixed(usize),
    Text,
    Guid,
    Blob,
    /// A row of this table.
    Index(usize),
    /// A row of one of these tables, which its lowest bits choose.
    Coded(&'static [usize]),
}

/// The columns of each table, up to the last one that the module reads.
#[rustfmt::skip]
const COLUMNS: [&[Column]; GENERIC_PARAM + 1] = [
    /* Module */ &[Fixed(2), Text, Guid, Guid, Guid],
    /* TypeRef */ &[Coded(&[MODULE, MODULE_REF, ASSEMBLY_REF, TYPE_REF]), Text, Text],
    /* TypeDef */ &[Fixed(4), Text, Text, Coded(TYPE_DEF_OR_REF), Index(FIELD), Index(METHOD_DEF)],
    /* FieldPtr */ &[Index(FIELD)],
    /* Field */ &[Fixed(2), Text, Blob],
    /* MethodPtr */ &[Index(METHOD_DEF)],
    /* MethodDef */ &[Fixed(4), Fixed(2), Fixed(2), Text, Blob, Index(PARAM)],
    /* ParamPtr */ &[Index(PARAM)],
    /* Param */ &[Fixed(2), Fixed(2), Text],
    /* InterfaceImpl */ &[Index(TYPE_DEF), Coded(TYPE_DEF_OR_REF)],
    /* MemberRef */ &[Coded(&[TYPE_DEF, TYPE_REF, MODULE_REF, METHOD_DEF, TYPE_SPEC]), Text, Blob],
    /* Constant */ &[Fixed(1), Fixed(1), Coded(&[FIELD, PARAM, PROPERTY]), Blob],
    /* CustomAttribute */ &[Coded(HAS_CUSTOM_ATTRIBUTE), Coded(&[UNUSED, UNUSED, METHOD_DEF, MEMBER_REF, UNUSED]), Blob],
    /* FieldMarshal */ &[Coded(&[FIELD, PARAM]), Blob],
    /* DeclSecurity */ &[Fixed(2), Coded(&[TYPE_DEF, METHOD_DEF, ASSEMBLY]), Blob],
    /* ClassLayout */ &[Fixed(6), Index(TYPE_DEF)],
    /* FieldLayout */ &[Fixed(4), Index(FIELD)],
    /* StandAloneSig */ &[Blob],
    /* EventMap */ &[Index(TYPE_DEF), Index(EVENT)],
    /* EventPtr */ &[Index(EVENT)],
    /* Event */ &[Fixed(2), Text, Coded(TYPE_DEF_OR_REF)],
    /* PropertyMap */ &[Index(TYPE_DEF), Index(PROPERTY)],
    /* PropertyPtr */ &[Index(PROPERTY)],
    /* Property */ &[Fixed(2), Text, Blob],
    /* MethodSemantics */ &[Fixed(2), Index(METHOD_DEF), Coded(&[EVENT, PROPERTY])],
    /* MethodImpl */ &[Index(TYPE_DEF), Coded(METHOD_DEF_OR_REF), Coded(METHOD_DEF_OR_REF)],
    /* ModuleRef */ &[Text],
    /* TypeSpec */ &[Blob],
    /* ImplMap */ &[Fixed(2), Coded(&[FIELD, METHOD_DEF]), Text, Index(MODULE_REF)],
    /* FieldRVA */ &[Fixed(4), Index(FIELD)],
    /* EncLog */ &[Fixed(8)],
    /* EncMap */ &[Fixed(4)],
    /* Assembly */ &[Fixed(4), Fixed(8), Fixed(4), Blob, Text, Text],
    /* AssemblyProcessor */ &[Fixed(4)],
    /* AssemblyOS */ &[Fixed(12)],
    /* AssemblyRef */ &[Fixed(8), Fixed(4), Blob, Text, Text, Blob],
    /* AssemblyRefProcessor */ &[Fixed(4), Index(ASSEMBLY_REF)],
    /* AssemblyRefOS */ &[Fixed(12), Index(ASSEMBLY_REF)],
    /* File */ &[Fixed(4), Text, Blob],
    /* ExportedType */ &[Fixed(8), Text, Text, Coded(IMPLEMENTATION)],
    /* ManifestResource */ &[Fixed(4), Fixed(4), Text, Coded(IMPLEMENTATION)],
    /* NestedClass */ &[Index(TYPE_DEF), Index(TYPE_DEF)],
    /* GenericParam */ &[Fixed(2), Fixed(2), Coded(&[TYPE_DEF, METHOD_DEF]), Text],
];

/// The tables up to the first that does not fit in the stream.
#[derive(Default)]
pub struct Tables {
    stream: Vec<u8>,
    layouts: Vec<Layout>,
}

struct Layout {
    start: usize,
    rows: usize,
    /// Where each column starts in a row, and where the row ends.
    edges: Vec<usize>,
}

/// One row of a table.
#[derive(Clone, Copy)]
pub struct Row<'t> {
    table: usize,
    bytes: &'t [u8],
    edges: &'t [usize],
}

impl Tables {
    pub fn new(stream: Vec<u8>) -> Self {
        let (heaps, present) = (le(&stream, 6, 1), le(&stream, 8, 8));
        let (mut counts, mut start) = ([0usize; 64], 24usize);
        for table in (0..64).filter(|table| present >> table & 1 == 1) {
            counts[table] = le(&stream, start as u64, 4) as usize;
            start += 4;
        }
        let index = |is_wide: bool| if is_wide { 4 } else { 2 };
        let width = |column: &Column| match *column {
            Fixed(width) => width,
            Text => index(heaps & 1 != 0),
            Guid => index(heaps & 2 != 0),
            Blob => index(heaps & 4 != 0),
            Index(table) => index(counts[table] >> 16 > 0),
            Coded(tables) => index(tables.iter().any(|&table| counts[table] >> (16 - tag_bits(tables)) > 0)),
        };
        let mut layouts = Vec::new();
        for (columns, rows) in COLUMNS.iter().zip(counts) {
            let mut edges = vec![0];
            columns.iter().for_each(|column| edges.push(edges[edges.len() - 1] + width(column)));
            let end = start.saturating_add(rows.saturating_mul(edges[columns.len()]));
            if end > stream.len() {
                break;
            }
            layouts.push(Layout { start, rows, edges });
            start = end;
        }
        Self { stream, layouts }
    }

    pub fn count(&self, table: usize) -> usize {
        self.layouts.get(table).map_or(0, |layout| layout.rows)
    }

    /// The row at this position, from 0.
    pub fn row(&self, table: usize, position: usize) -> Option<Row<'_>> {
        let Layout { start, edges, .. } = self.layouts.get(table).filter(|layout| position < layout.rows)?;
        Some(Row { table, bytes: &self.stream[start + position * edges.last()?..], edges })
    }

    pub fn rows(&self, table: usize) -> impl Iterator<Item = Row<'_>> {
        (0..).map_while(move |position| self.row(table, position))
    }
}

impl Row<'_> {
    pub fn number(self, column: usize) -> u64 {
        le(self.bytes, self.edges[column] as u64, self.edges[column + 1] - self.edges[column])
    }

    /// The position that a column with an index points to. As in YARA-X, a null index is the first row.
    pub fn position(self, column: usize) -> usize {
        self.number(column).saturating_sub(1) as usize
    }

    /// The table and position that a column with a coded index points to.
    pub fn target(self, column: usize) -> Option<(usize, usize)> {
        let Coded(tables) = COLUMNS[self.table][column] else { return None };
        decode(tables, self.number(column))
    }
}

/// The table and position of a coded index, unless it is null.
pub fn decode(tables: &[usize], coded: u64) -> Option<(usize, usize)> {
    let (coded, bits) = (coded as usize, tag_bits(tables));
    Some((*tables.get(coded % (1 << bits))?, (coded >> bits).checked_sub(1)?))
}

fn tag_bits(tables: &[usize]) -> u32 {
    tables.len().next_power_of_two().ilog2()
}
