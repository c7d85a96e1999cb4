//! What an expression needs the pass and the spool to keep.

use super::{Call, Expr, External, Items, Module};

/// What evaluating an expression takes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Demands {
    /// The patterns it reads, by index in the signature.
    pub patterns: Vec<(usize, Detail)>,
    /// How many of the object's first bytes it may read; `u64::MAX` for any of them.
    pub head: u64,
    /// How many of the object's last bytes it may read.
    pub tail: u64,
    /// Whether it parses or digests the object, so that everything else should be tried first.
    pub costly: bool,
    /// Whether it reads the object's name or path.
    pub path: bool,
    /// Whether it reads the time of day.
    pub clock: bool,
}

/// How much is asked about one pattern's matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// Whether there is one.
    Presence,
    /// How many there are, and where.
    Positions,
}

impl External {
    /// How many of the object's first bytes decide `filetype`.
    pub const FILETYPE_BYTES: usize = 32;
    /// How many there are.
    pub const COUNT: usize = Self::Owner as usize + 1;
}

impl Expr {
    /// What evaluating this takes.
    pub fn demands(&self) -> Demands {
        let mut demands = Demands::default();
        self.walk(&mut |expr| demands.add(expr));
        demands.patterns.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
        demands.patterns.dedup_by_key(|(pattern, _)| *pattern);
        demands
    }
}

impl Demands {
    fn add(&mut self, expr: &Expr) {
        match expr {
            Expr::Matched(pattern) => self.patterns.push((*pattern, Detail::Presence)),
            Expr::Length(pattern, _, Some(_)) | Expr::WholeWords(pattern, ..) => {
                self.patterns.push((*pattern, Detail::Positions));
                self.head = u64::MAX;
            }
            Expr::At(pattern, _)
            | Expr::In(pattern, _)
            | Expr::Count(pattern)
            | Expr::CountIn(pattern, _)
            | Expr::Offset(pattern, _)
            | Expr::Length(pattern, _, None) => self.patterns.push((*pattern, Detail::Positions)),
            Expr::Read(number, offset) => self.read(Some(offset), Some(number.width() as i64)),
            Expr::External(External::Filetype) => self.head = self.head.max(External::FILETYPE_BYTES as u64),
            Expr::External(External::Filename | External::Filepath | External::Extension) => self.path = true,
            Expr::Call(Call { module: Module::Time, .. }) => self.clock = true,
            Expr::Call(call) if call.reads_range => self.digest(call),
            Expr::Call(call) if call.module.parses() => (self.head, self.costly) = (u64::MAX, true),
            Expr::Field(_) | Expr::Entries(_) | Expr::EntryPoint | Expr::For(_, Items::Keys(_), _) => {
                (self.head, self.costly) = (u64::MAX, true)
            }
            Expr::For(_, Items::Range(_), _) => self.costly = true,
            _ => {}
        }
    }

    fn digest(&mut self, call: &Call) {
        let argument = |index| call.arguments.get(call.offset_position() + index);
        self.read(argument(0), argument(1).and_then(Expr::constant));
        self.costly = true;
    }

    fn read(&mut self, offset: Option<&Expr>, length: Option<i64>) {
        if let Some(distance) = offset.and_then(Expr::distance_from_end) {
            self.tail = self.tail.max(distance.max(0).unsigned_abs());
        } else {
            let end =
                offset.and_then(Expr::constant).zip(length).map(|(at, length)| at.saturating_add(length));
            self.head = self.head.max(end.map_or(u64::MAX, |end| end.max(0).unsigned_abs()));
        }
    }
}
