//! The values of a module's fields.

use md5::{Digest, Md5};

use crate::engine::rules::expr::value::Value;
use crate::object::fields::le;

#[derive(Debug, Default)]
pub enum Data {
    #[default]
    Undefined,
    Integer(i64),
    Bytes(Vec<u8>),
    /// Names, and a value for each.
    Structure(&'static [&'static str], Box<[Data]>),
    Array(Vec<Data>),
    /// Sorted by key, each key once.
    Dictionary(Vec<(Vec<u8>, Data)>),
}

/// A [`Data::Structure`] of `"name" => value` pairs, which are evaluated in order.
macro_rules! structure {
    ($($name:literal => $value:expr),* $(,)?) => {
        Data::Structure(&[$($name),*], Box::new([$(Data::from($value)),*]))
    };
}
pub(super) use structure;

pub static UNDEFINED: Data = Data::Undefined;

impl Data {
    pub fn member(&self, name: &str) -> &Self {
        let Self::Structure(names, values) = self else { return &UNDEFINED };
        names.iter().position(|known| *known == name).map_or(&UNDEFINED, |index| &values[index])
    }

    /// The entry of an array or a dictionary.
    pub fn entry(&self, key: &Value<'_>) -> &Self {
        let found = match (self, key) {
            (Self::Array(items), _) => {
                key.integer().and_then(|index| items.get(usize::try_from(index).ok()?))
            }
            (Self::Dictionary(entries), Value::Bytes(key)) => {
                let index = entries.binary_search_by(|(known, _)| known.as_slice().cmp(key));
                index.ok().map(|index| &entries[index].1)
            }
            _ => None,
        };
        found.unwrap_or(&UNDEFINED)
    }

    /// The entries of an array.
    pub fn items(&self) -> &[Self] {
        if let Self::Array(items) = self { items } else { &[] }
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Integer(number) = self { Some(*number) } else { None }
    }

    pub fn bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Integer(number) => Value::Integer(*number),
            Self::Bytes(bytes) => bytes.as_slice().into(),
            _ => Value::Undefined,
        }
    }

    /// A dictionary in which the last of equal keys wins.
    pub fn dictionary(entries: impl Iterator<Item = (Vec<u8>, Self)>) -> Self {
        Self::Dictionary(entries.collect::<std::collections::BTreeMap<_, _>>().into_iter().collect())
    }

    /// The MD5 of some bytes, in hex.
    pub fn md5(bytes: &[u8]) -> Self {
        hex::encode(Md5::digest(bytes)).into()
    }

    /// Sixteen bytes as a GUID, whose first three groups are little-endian.
    pub fn guid(bytes: Option<&[u8]>) -> Self {
        let text = bytes.and_then(<[u8]>::first_chunk::<16>).map(|bytes| {
            let (first, second, third) = (le(bytes, 0, 4), le(bytes, 4, 2), le(bytes, 6, 2));
            format!(
                "{first:08x}-{second:04x}-{third:04x}-{}-{}",
                hex::encode(&bytes[8..10]),
                hex::encode(&bytes[10..])
            )
        });
        text.into()
    }
}

macro_rules! from_integers {
    ($($kind:ty),*) => {$(
        impl From<$kind> for Data {
            fn from(number: $kind) -> Self {
                // Numbers of 64 bits wrap around, as they do in YARA.
                Self::Integer(number as i64)
            }
        }
    )*};
}
from_integers!(bool, u8, u16, u32, u64, usize, i64);

macro_rules! from_texts {
    ($($kind:ty),*) => {$(
        impl From<$kind> for Data {
            fn from(text: $kind) -> Self {
                Self::Bytes(text.into())
            }
        }
    )*};
}
from_texts!(Vec<u8>, &[u8], String, &str);

impl From<Vec<Self>> for Data {
    fn from(items: Vec<Self>) -> Self {
        Self::Array(items)
    }
}

impl<T: Into<Self>> From<Option<T>> for Data {
    fn from(value: Option<T>) -> Self {
        value.map(T::into).unwrap_or_default()
    }
}

/// The items as the entries of an array.
pub fn array<T: Into<Data>>(items: impl IntoIterator<Item = T>) -> Vec<Data> {
    items.into_iter().map(T::into).collect()
}
