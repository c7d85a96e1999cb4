//! The external variables that are filled in for each object, as LOKI and THOR define them.

use std::cell::OnceCell;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::Result;
use crate::engine::rules::subject::Subject;
use crate::object::{Kind, read_range};
use crate::signature::expr::External;

/// Types by first bytes, in either case. The first that fits is taken.
const TYPES: &[(&[u8], &str)] = &[
    (b"MDMP", "MDMP"),
    (b"regf", "REG"),
    (b"L\0\0\0\x01\x14\x02\0", "LNK"),
    (b"\x89PNG", "PNG"),
    (b"GIF8", "GIF"),
    (b"\xff\xd8\xff", "JPG"),
    (b"<?php", "PHP"),
    (b"<%@ page language=\"java\"", "JSP"),
    (b"<%@ page import", "JSP"),
    (b"<%@page import", "JSP"),
    (b"<%@ page contenttype", "JSP"),
    (b"<jsp:", "JSP"),
    (b"<%", "ASP"),
    (b"@echo ", "BATCH"),
    (b"#!/usr/bin/python", "Python"),
    (b"#!/usr/bin/env python", "Python"),
];

pub struct Externals<'a> {
    subject: Subject<'a>,
    known: [OnceCell<Result<Vec<u8>>>; External::COUNT],
}

impl<'a> Externals<'a> {
    pub fn new(subject: Subject<'a>) -> Self {
        Self { subject, known: Default::default() }
    }

    /// The value; empty where the object has none, as a stream has no name.
    pub fn get(&self, external: External) -> Result<&[u8]> {
        self.known[external as usize].get_or_init(|| self.find(external)).as_deref().map_err(Clone::clone)
    }

    fn find(&self, external: External) -> Result<Vec<u8>> {
        let object = self.subject.object;
        let path = object.path.as_deref().unwrap_or(Path::new(""));
        Ok(match external {
            External::Filename => path.file_name().unwrap_or_default().as_bytes().to_vec(),
            External::Extension => path
                .extension()
                .map(|ending| [b".", ending.as_bytes()].concat().to_ascii_lowercase())
                .unwrap_or_default(),
            External::Filepath => {
                // So that the answer does not depend on where the scan was started.
                let absolute = std::path::absolute(path).ok().filter(|_| object.containers.is_empty());
                let directory = absolute.as_deref().unwrap_or(path).parent();
                directory.map(|directory| directory.as_os_str().as_bytes().to_vec()).unwrap_or_default()
            }
            External::Filetype => {
                file_type(object.kind, &read_range(self.subject.source, 0, External::FILETYPE_BYTES)?).into()
            }
            External::Owner => object
                .owner
                .map(|id| crate::os::host::user_name(id).unwrap_or_else(|| id.to_string().into_bytes()))
                .unwrap_or_default(),
        })
    }
}

fn file_type(kind: Kind, head: &[u8]) -> &'static str {
    let head = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head);
    let starts =
        |magic: &[u8]| head.get(..magic.len()).is_some_and(|start| start.eq_ignore_ascii_case(magic));
    match kind {
        _ if head.starts_with(b"MZ") => "EXE",
        Kind::Elf => "ELF",
        Kind::MachO => "MACH-O",
        Kind::Java => "CLASS",
        Kind::Flash | Kind::PackedFlash => "SWF",
        Kind::Pdf => "PDF",
        Kind::Rtf => "RTF",
        Kind::Ole2 => "DOC",
        Kind::Zip | Kind::OoxmlWord | Kind::OoxmlExcel | Kind::OoxmlPowerPoint => "ZIP",
        Kind::Gzip => "GZIP",
        Kind::SevenZip => "7Z",
        Kind::Cab => "CAB",
        Kind::Rar => "RAR",
        Kind::Chm => "CHM",
        _ => TYPES.iter().find(|(magic, _)| starts(magic)).map_or("UNKNOWN", |(_, name)| name),
    }
}
