use std::io::BufReader;

use crate::formats::container::Fault;
use crate::formats::container::testing::{Collected, mutations};
use crate::formats::container::writing::{base64, utf16, zlib};
use crate::object::Kind;

const TEXT: &[u8] = b"a \"harmless\" >>>?";

fn samples() -> Vec<Vec<u8>> {
    let (digits, deflated) = (base64(TEXT), base64(&zlib(TEXT)[2..]));
    let (early, late) = digits.split_at(5);
    let referred = digits.replace('+', "&plus;").replace('Y', "&#x59;").replace('h', "&#0000104&Tab;");
    let texts = [
        format!("<a href=\"data:a/b;base64,{referred}\">"),
        format!("<a href=' D&#65;\nT\tA&colon;a/b ; BASE64 ,{early}\r\n {late}#part'>"),
        format!("<a href=data:;base64,{}>", digits.replace('=', "%3d")),
        format!("<a href=\"data:{};base64,{digits}\">", "x".repeat(20_000)),
        format!("<style>a {{ b: url( data:a/b;base64,{digits}) }}"),
        "<p style=\"b: url(data:&Tab;,a%20%22harmless%22%20%3e%3e%3e?)\">".into(),
        format!("<p style=\"b: url(&quot;data:a/b;base64,{digits}&quot;)\">"),
        format!("<script>f({{data: 1, metadata: 'x'}}, \"data:\" + y, \"data:a\\/b;base64,{digits}\")"),
        "<a href=\"data:,a &quot;harm\nless%22 &gt;>&#62;?\">".into(),
        format!("<w:binData w:name=\"a>b\" xml:space='preserve'>{early}&#13;\n{late}</w:binData>"),
        format!("<p:binaryData/><p:binaryData>{early}<!-- x --><![CDATA[{late}]]></p:binaryData>"),
        format!("<sheetData><office:binary-data>\n {digits}\n</office:binary-data>"),
        format!("<BINDATA Compress=\"true\">{deflated}</BINDATA>"),
    ];
    let wide = utf16(&format!("\u{feff}{}", texts[0]));
    texts.into_iter().map(String::into_bytes).chain([wide]).collect()
}

#[test]
fn files_come_out_wherever_the_input_is_split() {
    for sample in samples() {
        for (padding, capacity) in [(0, 1), (0, 4096), (490, 7), (8150, 1 << 16), (16_350, 1 << 16)] {
            let padding = if sample[0] == b'<' { padding } else { 0 };
            let input = [&vec![b' '; padding], &sample[..]].concat();
            let found = Collected::by(|found| {
                super::unpack(&mut BufReader::with_capacity(capacity, &input[..]), found)
            });
            assert!(
                found.contents() == [TEXT] && found.faults.is_empty(),
                "{}: {found:?}",
                sample.escape_ascii()
            );
        }
    }
}

#[test]
fn a_manifest_says_that_its_document_is_encrypted() {
    let cases = [
        (
            "<m:manifest xmlns:m='urn:oasis:names:tc:opendocument:xmlns:manifest:1.0'><m:encryption-data a='b'>",
            true,
        ),
        ("<encryption xmlns='urn:xmlns:container'><EncryptionMethod Algorithm='xmlenc#aes128-cbc'/>", true),
        ("<encryption xmlns='urn:xmlns:container'><EncryptionMethod Algorithm='2008/embedding'/>", false),
        ("<p>See <manifest:encryption-data>.", false),
    ];
    for (text, is_encrypted) in cases {
        let faults = Collected::of(Kind::Markup, text.as_bytes()).faults;
        assert_eq!(faults, Vec::from_iter(is_encrypted.then_some(Fault::Encrypted)), "{text}");
    }
}

#[test]
fn damage_never_panics() {
    for sample in samples().iter().filter(|sample| sample.len() < 1000) {
        mutations(sample, 200, |bytes| drop(Collected::of(Kind::Markup, bytes)));
    }
}
