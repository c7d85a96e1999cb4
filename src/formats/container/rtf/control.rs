//! RTF's control words and symbols.

use crate::object::fields::hex_digit;

/// Word reads no more of a control word with its number.
pub(super) const MAX_CONTROL: usize = 512;
const MAX_DIGITS: usize = 250;

/// The words that start a group with text of its own, which is then no part of the data around it.
const DESTINATIONS: &str = "aftncn aftnsep aftnsepc annotation atnauthor atndate atnid atnparent atnref atrfend atrfstart \
    author background bkmkend bkmkstart blipuid buptim category colorschememapping colortbl comment company creatim \
    datafield datastore defchp defpap do doccomm docvar dptxbxtext ebcend ebcstart factoidname falt fchars ffdeftext \
    ffentrymcr ffexitmcr ffformat ffhelptext ffl ffname ffstattext field file filetbl fldinst fldrslt fldtype fontemb \
    fonttbl footer footerf footerl footerr footnote formfield ftncn ftnsep ftnsepc generator gridtbl header headerf \
    headerl headerr hl hlfr hlinkbase hlloc hlsrc hsv info keywords latentstyles lchars levelnumbers leveltext lfolevel \
    linkval list listlevel listname listoverride listoverridetable listpicture liststylename listtable listtext \
    lsdlockedexcept mailmerge manager nesttableprops nonesttables objalias objclass objdata object objname objsect \
    oldcprops oldpprops oldsprops oldtprops oleclsid operator panose password passwordhash pgp pgptbl picprop pict pn \
    pnseclvl pntext pntxta pntxtb printim propname protend protstart protusertbl result revtbl revtim rxe shp shpgrp \
    shpinst shppict shprslt shptxt sn sp staticval stylesheet subject sv svb tc template themedata title txe ud upr \
    userprops wgrffmtfilter windowcaption writereservation writereservhash xe xform xmlattrname xmlattrvalue xmlclose \
    xmlname xmlnstbl xmlopen";

pub(super) struct Control<'a> {
    /// Letters, or one other byte.
    pub name: &'a [u8],
    /// Its parameter, or for `\'` the byte that it stands for.
    pub number: Option<i64>,
    /// How many bytes it takes, with the backslash.
    pub length: usize,
}

impl<'a> Control<'a> {
    /// `bytes` starts with a backslash.
    pub fn parse(bytes: &'a [u8]) -> Self {
        let bytes = bytes.get(1..bytes.len().min(MAX_CONTROL)).unwrap_or_default();
        let letters = bytes.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        if let [b'\'', high, low, ..] = *bytes {
            let number = hex_digit(high).zip(hex_digit(low)).map(|(high, low)| i64::from(high << 4 | low));
            return Self { name: b"'", number, length: 4 };
        }
        if letters == 0 {
            let name = &bytes[..bytes.len().min(1)];
            return Self { name, number: None, length: 1 + name.len() };
        }
        let is_negative = matches!(bytes[letters..], [b'-', b'0'..=b'9', ..]);
        let rest = &bytes[letters + usize::from(is_negative)..];
        let digits = &rest[..rest.iter().take(MAX_DIGITS).take_while(|byte| byte.is_ascii_digit()).count()];
        let size = digits
            .iter()
            .fold(0i64, |size, digit| size.saturating_mul(10).saturating_add((digit - b'0').into()));
        let length = 1
            + letters
            + usize::from(is_negative)
            + digits.len()
            + usize::from(rest.get(digits.len()) == Some(&b' '));
        Self {
            name: &bytes[..letters],
            number: (!digits.is_empty()).then_some(if is_negative { -size } else { size }),
            length,
        }
    }

    /// How many bytes follow that are not RTF.
    pub fn binary_length(&self) -> u64 {
        self.number.filter(|_| self.name == b"bin").map_or(0, |length| length.max(0).unsigned_abs())
    }

    pub fn is_destination(&self) -> bool {
        static KNOWN: std::sync::LazyLock<rustc_hash::FxHashSet<&[u8]>> =
            std::sync::LazyLock::new(|| DESTINATIONS.split(' ').map(str::as_bytes).collect());
        KNOWN.contains(self.name)
    }
}
