//! Whole signatures, and what is said about them.

use serde::{Deserialize, Serialize};

use super::{Condition, Pattern};
use crate::object::{Kind, KindSet, View, ViewSet};

/// Patterns, and the condition under which they are a detection.
#[derive(Clone, Debug, PartialEq)]
pub struct Signature {
    /// What a detection reports.
    pub info: Info,
    /// Which objects it applies to.
    pub target: Target,
    /// What it looks for. Patterns that the condition never uses are ignored.
    pub patterns: Vec<Pattern>,
    /// When it matches.
    pub condition: Condition,
}

/// What a match does besides, or instead of, being reported: the object is scanned again as another type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retype {
    /// That type.
    pub kind: Kind,
    /// Whether the match is a detection too.
    pub is_detection: bool,
}

/// What a detection says about its signature.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Info {
    /// The name as its author wrote it.
    pub name: String,
    /// The kind of source it came from.
    pub origin: Origin,
    /// How serious a detection is.
    pub severity: Severity,
    /// What it is, for the person who gets the alert.
    pub description: Option<String>,
    /// A YARA rule's tags.
    pub tags: Vec<String>,
    /// A YARA rule's metadata, in the order written.
    pub metadata: Vec<(String, MetaValue)>,
}

impl Info {
    /// A name and nothing more.
    pub(crate) fn new(name: impl Into<String>, origin: Origin) -> Self {
        Self { name: name.into(), origin, ..Self::default() }
    }
}

/// The kind of source that a signature came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Origin {
    /// A TOML file or a plain hash list.
    #[default]
    Native,
    /// A ClamAV file outside any container.
    ClamAv,
    /// A ClamAV `.cvd` or `.cld` container.
    ClamAvContainer,
    /// A YARA rule.
    Yara,
}

/// How serious a detection is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Worth knowing.
    Low,
    /// Suspicious.
    Medium,
    /// Malicious.
    #[default]
    High,
    /// Malicious and urgent.
    Critical,
}

/// The value of one metadata key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum MetaValue {
    /// A string.
    Text(String),
    /// A number.
    Integer(i64),
    /// True or false.
    Boolean(bool),
}

/// The objects and views that a signature applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Target {
    /// The types.
    pub kinds: KindSet,
    /// The renderings.
    pub views: ViewSet,
}

impl Target {
    /// The raw bytes of any object.
    pub const ANY: Self = Self::raw(KindSet::ALL);

    /// The raw bytes of these kinds.
    pub const fn raw(kinds: KindSet) -> Self {
        Self { kinds, views: ViewSet::only(View::Raw) }
    }

    /// Whether this view of this kind is included.
    pub const fn includes(&self, kind: Kind, view: View) -> bool {
        self.kinds.contains(kind) && self.views.contains(view)
    }
}

/// A digest, by algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Digest {
    /// MD5.
    Md5([u8; 16]),
    /// SHA-1.
    Sha1([u8; 20]),
    /// SHA-256.
    Sha256([u8; 32]),
}

impl Digest {
    /// Reads hex digits of either case; their number gives the algorithm.
    pub fn from_hex(digits: &[u8]) -> Option<Self> {
        fn decode<const N: usize>(digits: &[u8]) -> Option<[u8; N]> {
            let mut bytes = [0; N];
            hex::decode_to_slice(digits, &mut bytes).ok().map(|()| bytes)
        }
        match digits.len() {
            32 => decode(digits).map(Self::Md5),
            40 => decode(digits).map(Self::Sha1),
            64 => decode(digits).map(Self::Sha256),
            _ => None,
        }
    }

    /// The digest's bytes.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Md5(bytes) => bytes,
            Self::Sha1(bytes) => bytes,
            Self::Sha256(bytes) => bytes,
        }
    }
}

/// What a hash signature hashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum HashScope {
    /// The whole object.
    File,
    /// One section of a PE file.
    PeSection,
    /// A PE file's import table; MD5 only.
    PeImports,
}

/// A signature that is one digest.
#[derive(Clone, Debug, PartialEq)]
pub struct HashSignature {
    /// What a detection reports.
    pub info: Info,
    /// Which objects it applies to. Only `HashScope::File` looks at this.
    pub target: Target,
    /// What is hashed.
    pub scope: HashScope,
    /// The digest.
    pub digest: Digest,
    /// How many bytes are hashed, if known.
    pub size: Option<u64>,
}

/// An exception, for signatures of every format, wherever and whenever they are loaded.
#[derive(Clone, Debug, PartialEq)]
pub enum Allow {
    /// Silences the signature with exactly this name.
    Name(String),
    /// Silences the signatures whose names match this glob.
    Glob(String),
    /// Silences every detection in the object with this digest and, if given, size.
    File(Digest, Option<u64>),
}

/// The identity of a ClamAV container.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Release {
    /// Its file name without the ending, such as `daily`.
    pub name: String,
    /// Its version.
    pub version: u64,
    /// When it was built, in seconds since 1970.
    pub built: i64,
}
