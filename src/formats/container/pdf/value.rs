//! PDF's values.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Id {
    pub number: u64,
    pub generation: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    /// A null, an unknown keyword, or a key that is absent.
    Null,
    Boolean(bool),
    /// A number, without its fraction.
    Integer(i64),
    Name(Vec<u8>),
    /// A string, and whether the file has these very bytes.
    String {
        bytes: Vec<u8>,
        is_verbatim: bool,
    },
    Reference(u64),
    Array(Vec<Value>),
    Dictionary(Vec<(Vec<u8>, Value)>),
}

impl Value {
    pub fn entries(&self) -> &[(Vec<u8>, Self)] {
        if let Self::Dictionary(entries) = self { entries } else { &[] }
    }

    /// The values of a key, the last first. A key may be repeated, and viewers differ on which counts.
    pub fn all(&self, key: impl AsRef<[u8]>) -> impl Iterator<Item = &Self> {
        self.entries().iter().rev().filter(move |(name, _)| name == key.as_ref()).map(|(_, value)| value)
    }

    pub fn get(&self, key: impl AsRef<[u8]>) -> &Self {
        self.all(key).next().unwrap_or(&Self::Null)
    }

    pub fn has(&self, key: &str) -> bool {
        *self.get(key) != Self::Null
    }

    pub fn is_name(&self, wanted: &str) -> bool {
        matches!(self, Self::Name(name) if name == wanted.as_bytes())
    }

    pub fn natural(&self) -> Option<u64> {
        if let Self::Integer(number) = *self { number.try_into().ok() } else { None }
    }

    pub fn bytes(&self) -> &[u8] {
        if let Self::String { bytes, .. } | Self::Name(bytes) = self { bytes } else { &[] }
    }

    /// Whether there is a string or a script in it, at any depth.
    pub fn has_text(&self) -> bool {
        match self {
            Self::Array(items) => items.iter().any(Self::has_text),
            Self::Dictionary(entries) => entries.iter().any(|(key, value)| key == b"JS" || value.has_text()),
            other => matches!(other, Self::String { .. }),
        }
    }

    /// About how many bytes it takes.
    pub fn memory(&self) -> usize {
        let inner = match self {
            Self::Array(items) => items.iter().map(Self::memory).sum(),
            Self::Dictionary(entries) => {
                entries.iter().map(|(key, value)| size_of::<Self>() + key.len() + value.memory()).sum()
            }
            other => other.bytes().len(),
        };
        size_of::<Self>() + inner
    }

    /// An array's items, or a single value as one.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::Array(items) => items,
            Self::Null => &[],
            single => std::slice::from_ref(single),
        }
    }
}
