//! Which renderings an object has, and the streaming transform into all of them.

use super::html::Html;
use super::markers::{self, Search};
use super::output::Output;
use super::text::{self, Text};
use crate::object::{Kind, Recycled, View};

/// One tag anywhere makes text HTML from its first byte. This much is held for that; behind a
/// longer prefix the HTML starts at the tag.
const MAX_HELD: usize = 2 << 20;

/// One normalised form of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rendering {
    /// Text in lower case, with its white space collapsed.
    Text,
    /// HTML in lower case, without comments, with entities decoded and quotes made alike.
    Markup,
    /// The words and link targets of HTML.
    Words,
    /// The scripts of HTML, with their variables numbered and their strings decoded.
    Script,
}

impl Rendering {
    /// All of them.
    pub const ALL: [Self; 4] = [Self::Text, Self::Markup, Self::Words, Self::Script];

    /// The views whose signatures apply to it.
    pub fn views(self) -> &'static [View] {
        match self {
            Self::Text => &[View::Text],
            Self::Markup | Self::Words => &[View::Html],
            Self::Script => &[View::Html, View::Text],
        }
    }
}

/// Turns an object's bytes into its renderings. How they are split does not change the result.
#[derive(Clone)]
pub struct Normaliser {
    text: Option<Text>,
    html: Markup,
    /// Present if the page is in UTF-16.
    narrower: Option<Narrower>,
}

#[derive(Clone)]
enum Markup {
    Never,
    /// No tag has come yet. Holds the bytes so far, until they are too many.
    Awaited(Search, Option<Recycled>),
    Begun(Box<Html>),
}

/// Makes one byte of each unit of little-endian UTF-16, as ClamAV does: ASCII survives, and the rest is garbled.
#[derive(Clone, Default)]
struct Narrower {
    low: Option<u8>,
}

impl Narrower {
    fn feed(&mut self, input: &[u8]) -> Vec<u8> {
        let complete = |&byte: &u8| match self.low.take() {
            Some(low) => Some(low.wrapping_add(byte << 4)),
            None => self.low.replace(byte),
        };
        input.iter().filter_map(complete).collect()
    }
}

impl Normaliser {
    /// The transform for an object that starts with `head`, if it has any rendering.
    pub fn new(kind: Kind, head: &[u8]) -> Option<Self> {
        let awaited = || Markup::Awaited(Search::default(), Some(Recycled::default()));
        let (has_text, html) = match kind {
            Kind::Text | Kind::Html | Kind::MailText | Kind::Markup if markers::in_head(head) => {
                (false, Markup::Begun(Box::default()))
            }
            Kind::Text | Kind::Html | Kind::MailText | Kind::Markup => (true, awaited()),
            Kind::Graphics if head.starts_with(b"GIF") => (false, awaited()),
            Kind::Vba => (true, Markup::Never),
            Kind::Data if text::may_be_wide(head) => (true, Markup::Never),
            _ => return None,
        };
        let narrower =
            (matches!(html, Markup::Begun(_)) && markers::only_in_utf16(head)).then(Narrower::default);
        Some(Self { text: has_text.then(Text::default), html, narrower })
    }

    /// Renders the next bytes. Gives `each` what every rendering has gained, if anything.
    pub fn feed(&mut self, input: &[u8], each: impl FnMut(Rendering, &[u8])) {
        let mut output = Output::borrow();
        if let Some(text) = &mut self.text {
            text.feed(input, &mut output.text);
        }
        match &mut self.html {
            Markup::Never => {}
            Markup::Begun(html) => match &mut self.narrower {
                Some(narrower) => html.feed(&narrower.feed(input), &mut output),
                None => html.feed(input, &mut output),
            },
            Markup::Awaited(search, held) => {
                let found = search.feed(input);
                let length = found.map_or(input.len(), |(_, end)| end);
                held.take_if(|held| held.len() + length > MAX_HELD);
                if let Some((marker, end)) = found {
                    let mut html = Box::<Html>::default();
                    let pieces =
                        held.as_ref().map_or([marker.as_bytes(), &input[end..]], |held| [held, input]);
                    pieces.into_iter().for_each(|piece| html.feed(piece, &mut output));
                    self.html = Markup::Begun(html);
                } else if let Some(held) = held {
                    held.append(input);
                }
            }
        }
        deliver(output, each);
    }

    /// Renders what was held back.
    pub fn finish(mut self, each: impl FnMut(Rendering, &[u8])) {
        let mut output = Output::borrow();
        if let Markup::Begun(html) = &mut self.html {
            html.finish(&mut output);
        }
        deliver(output, each);
    }
}

fn deliver(output: Output, mut each: impl FnMut(Rendering, &[u8])) {
    let Output { text, markup, words, script } = &output;
    for (rendering, bytes) in Rendering::ALL.into_iter().zip([text, markup, words, script]) {
        if !bytes.is_empty() {
            each(rendering, bytes);
        }
    }
    output.give_back();
}

#[cfg(test)]
mod tests {
    use super::Rendering::{Markup, Script, Text, Words};
    use super::*;

    fn render(input: &[u8], head: usize, chunk_size: usize) -> [Vec<u8>; 4] {
        let mut all: [Vec<u8>; 4] = Default::default();
        let mut each = |rendering, bytes: &[u8]| all[rendering as usize].extend(bytes);
        let mut normaliser = Normaliser::new(Kind::Text, &input[..head]).unwrap();
        input.chunks(chunk_size).for_each(|chunk| normaliser.feed(chunk, &mut each));
        normaliser.finish(each);
        all
    }

    /// The expected values are what clamscan 1.4 leaves in its temporary files.
    #[test]
    fn renderings_are_clamavs_at_every_split() {
        let cases: &[(Rendering, &str, &str)] = &[
            (Text, "  Hello  World\r\n\tFoo \u{c4}\x01 x", " hello world foo x"),
            (Markup, "<HTML>\n a  <b>  C <!-- x --> </b>", "<html>a <b>c </b>"),
            (Markup, "<html><a  x  =  'It'y=\"2\"  z>", "<html><a x=\"it\" y=\"2\" z>"),
            (Markup, "<html>&#65;&#x42;&amp;&lt;&bogus; &#1000;", "<html>ab&<&bogus; &#x03e8;"),
            (Markup, "<script>\nA = 'b c' < 1;\n</SCRIPT >x", "<script>a=\"bc\"<1;</script>x"),
            (Markup, "<img src=\"data:image/gif;base64,AAAA\">", "<img src=\"data\">"),
            (Words, "<html>a  <b>C</b><a HREF=\"Http://X\">L</a>", " a c Http://X l "),
            (
                Script,
                "<script>var Abc = 'Hi' + \"There\"; Abc.Abc(1.50)</script>",
                "<script>var n000=\"hithere\";n000.abc(1.5)</script>",
            ),
            (
                Script,
                "<script>function f(a){return a}/* x */a=unescape('%41%u0042')</script>",
                "<script>function n000(n001){return n001}a=\"ab\"</script>",
            ),
            (
                Script,
                "<script>eval('var Z=1');</script><script>g( 2 )</script>",
                "<script>var n000=</script>\n<script>g(2)</script>",
            ),
            (Markup, "<html>&colon;&Tab;&#x1F600;&#65536;&#12290;&#256 ", "<html>:&tab;&#xf600;.\0"),
            (Markup, "<html>a\u{3002}b\rc<a href=\"x>y<i>z", "<html>a.bc<a href=\"x>y<i>z"),
            (Markup, "<script>a<!--</script>b c", "<script>a<!--</script>bc"),
            (Markup, "<html><style>a'b'</style >c d", "<html><style>a\"b\"</style>c d"),
            (Words, "<html>alpha &nosuch; beta&amp;gamma", " alpha beta gamma"),
            (Words, "<html><a href=\"a&#66;\" href=c>d<img src=E>f", " aB d E f"),
            (
                Markup,
                "<script language=JScript.Encode>A #@~^BAAAAA==aaaaAAAAAA==^#~@</script>",
                "<script language=jscript.encode><script language=\"javascript\">a xp#x</script>",
            ),
        ];
        let scripts = [
            (
                "a=2.5e2*1e3+010+4294967297+1.23456789+0.00001+1234567.0",
                "a=250*1 e3+10+1+1.23457+1e-05+1.23457e+06",
            ),
            (r"a='\x41\u0000\q\b'+'B';/\s/", "a=\"a\x01q\x08b\";/ s/"),
            ("eval(unescape('%61(1)'));eval('x;eval(\"y;\");')", "a(1)x;y;"),
            ("dF('%26%34%44tdsjqu%26%34%46wbs%26%33%31B1');z", "z</script><script>var"),
            (
                "a;var a,b=f(x,y);function g(p){var c,d;p}p",
                "n000;var n000,n001=f(x,n002);function n003(n004){var n005,d;n004}p",
            ),
            ("f((", "f((</script>))"),
            (
                "eval(function(p,a,c,k,e,d){}('0 1=2(9);',10,3,'var|A|b'.split('|'),0,{}))",
                "eval(function(n000,n001,n002,n003,n004,n005){}(var n006=b(9);))",
            ),
        ];
        let scripts =
            scripts.map(|(source, output)| [source, output].map(|text| format!("<script>{text}</script>")));
        let scripts = scripts.iter().map(|[source, output]| (Script, &source[..], &output[..]));
        for (rendering, input, expected) in cases.iter().copied().chain(scripts) {
            for (head, size) in
                [0, input.len()].into_iter().flat_map(|head| (1..=input.len()).map(move |size| (head, size)))
            {
                let rendered = &render(input.as_bytes(), head, size)[rendering as usize];
                assert_eq!(String::from_utf8_lossy(rendered), expected, "{input} in chunks of {size}");
            }
        }
    }

    #[test]
    fn utf16_is_narrowed_before_it_is_rendered() {
        let input: Vec<_> = "\u{feff}<html>A \u{20ac} b".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for size in 1..input.len() {
            assert_eq!(render(&input, input.len(), size)[Markup as usize], b"\xdf<html>a \xac b");
        }
    }

    #[test]
    fn splitting_changes_no_rendering() {
        let pieces = [
            "<", ">", "a", "A", " ", "href", "<a ", "script", "/", "=", "'", "\"", "&", "#65", ";", "img",
            "!", "data:",
        ];
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..3000 {
            let input: String =
                (0..random.usize(1..30)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let whole = render(input.as_bytes(), 0, usize::MAX);
            assert_eq!(render(input.as_bytes(), 0, random.usize(1..9)), whole, "{input}");
        }
    }

    #[test]
    fn a_space_that_starts_one_of_clamavs_blocks_is_lost() {
        let input = ["<html>", &"a ".repeat(13_000), "z"].concat();
        for size in [1, 4099, usize::MAX] {
            let markup = &render(input.as_bytes(), 0, size)[Markup as usize];
            assert_eq!(memchr::memmem::find_iter(markup, b"aa").collect::<Vec<_>>(), [8190, 24571]);
        }
    }

    #[test]
    fn code_that_unpacks_without_end_is_cut_short() {
        let words = format!(
            "eval(function(p,a,c,k,e,d){{}}('{}',10,1,'{}',0,0))",
            "0;".repeat(2000),
            "x".repeat(2000)
        );
        let input = format!("<script>{words}</script>");
        assert!(render(input.as_bytes(), 0, usize::MAX)[Script as usize].len() < 2 * input.len());
    }

    #[test]
    fn behind_too_long_a_prefix_the_markup_starts_at_its_tag() {
        for (prefix, expected) in [(MAX_HELD - 6, MAX_HELD + 1), (MAX_HELD - 5, 7)] {
            let input = ["x".repeat(prefix), "<HTML>y".into()].concat();
            for size in [4099, usize::MAX] {
                assert_eq!(render(input.as_bytes(), 0, size)[Markup as usize].len(), expected);
            }
        }
    }
}
