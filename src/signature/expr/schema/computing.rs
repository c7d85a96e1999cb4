//! The modules that parse no file format.

use super::shape::Shape::{self, Bytes, Float, Function, Integer, Structure};

pub const MATH: Shape = Structure(&[&[
    ("entropy mean serial_correlation monte_carlo_pi", Function("ii|s", &Float)),
    ("deviation", Function("iif|sf", &Float)),
    ("percentage", Function("i|iii", &Float)),
    ("count", Function("i|iii", &Integer)),
    ("mode", Function("|ii", &Integer)),
    ("in_range", Function("fff|iii", &Integer)),
    ("min max", Function("ii", &Integer)),
    ("abs", Function("i", &Integer)),
    ("to_number", Function("b", &Integer)),
    ("to_string", Function("i|ii", &Bytes)),
]]);

pub const HASH: Shape = Structure(&[&[
    ("md5 sha1 sha256", Function("ii|s", &Bytes)),
    ("crc32 checksum32", Function("ii|s", &Integer)),
]]);

pub const STRING: Shape =
    Structure(&[&[("to_int", Function("s|si", &Integer)), ("length", Function("s", &Integer))]]);

pub const TIME: Shape = Structure(&[&[("now", Function("", &Integer))]]);

pub const CONSOLE: Shape = Structure(&[&[
    ("log", Function("s|i|f|b|ss|si|sf|sb|ii|sii", &Integer)),
    ("hex", Function("i|si", &Integer)),
]]);
