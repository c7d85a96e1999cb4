//! What is refused, what only libyara accepts, and what `check` warns of.

use sigsieve::{ScanOptions, Scanner, Verdict, compile_yara};

use crate::support::{Sandbox, scan_every_way};

/// A rule with these strings, if there are any, and this condition.
fn rule(strings: &str, condition: &str) -> String {
    let strings = if strings.is_empty() { String::new() } else { format!("strings: {strings}") };
    format!(
        r#"import "hash" import "string" import "math" import "macho" rule r {{ {strings} condition: {condition} }}"#
    )
}

fn assert_refused(text: &str, cause: &str) {
    let message = compile_yara(text).err().unwrap_or_else(|| panic!("{text} loads")).to_string();
    assert!(message.lines().next().unwrap().contains(cause), "{text}: {message}");
}

#[test]
fn conditions_that_both_peers_refuse_are_errors() {
    let cases = [
        ("101% of ($_a)", "from 0 to 100"),
        ("-1 of ($_a)", "not a count"),
        ("9223372036854775807 + 1 > 0", "64 bits"),
        ("4611686018427387904 * 4 > 0", "64 bits"),
        ("-0xffffffffffffffff < 0", "64 bits"),
        ("0x10000000000000000 > 0", "64 bits"),
        ("1 << -1", "negative"),
        ("$_a in (2..1)", "ends before"),
        ("$_a in (-1..1)", "below zero"),
        ("true + 1", "a truth value and an integer"),
        ("\"a\" == 1", "a string and an integer"),
        ("-\"a\"", "cannot be negated"),
        ("1 < 2 < 3", "syntax error at `<`"),
        ("\"\\g\"", "not an escape"),
        ("math.to_number(1)", "cannot be called with an integer"),
        ("math.nothing", "no field `nothing`"),
        ("macho.segments", "not a value"),
        ("macho.magic[0]", "not an array"),
        ("for any i, j in (1, 2) : (true)", "1 variable(s), not 2"),
        ("for any i in (1, \"a\") : (true)", "expected an integer"),
        ("for any i in (/a/) : (true)", "numbers or strings"),
        ("any of ($b*)", "no string is declared"),
        ("any of (other*)", "no earlier rule"),
        ("$", "only inside"),
        ("pe.is_pe", "`pe` is not defined"),
        ("true and /* ", "never ends"),
    ];
    cases.iter().for_each(|(condition, cause)| assert_refused(&rule("$_a = \"a\"", condition), cause));
}

#[test]
fn strings_that_both_peers_refuse_are_errors() {
    let cases = [
        ("\"\"", "is empty"),
        ("\"a\" $b = \"b\"", "`$b` is never used"),
        ("\"a\" $a = \"b\"", "declared twice"),
        ("\"a\" wide wide", "given twice"),
        ("\"a\" xor nocase", "does not go with"),
        ("\"a\" xor(2-1)", "lower one first"),
        ("\"abc\" base64(\"ab\")", "64 bytes"),
        ("/a/ xor", "cannot be `xor`"),
        ("/a.*b.*?c/", "greedy and lazy"),
        ("/(a/", "not a valid regex"),
        ("/a\\1/", "not a valid regex"),
        ("{ 00 [1] }", "a byte in hex"),
        ("{ 00 0 }", "not a byte"),
        ("{ 00 ~?? }", "not a byte"),
        ("{ 00 [0] 00 }", "no length"),
        ("{ 00 [2-1] 00 }", "ends before"),
        ("{ 00 [0x100000000] 00 }", "4 GiB"),
    ];
    cases.iter().for_each(|(string, cause)| assert_refused(&rule(&format!("$a = {string}"), "$a"), cause));
}

#[test]
fn rules_that_both_peers_refuse_are_errors() {
    assert_refused("rule r : a a { condition: true }", "given twice");
    assert_refused("rule them { condition: true }", "expected the rule's name");
    assert_refused("import \"nothing\" rule r { condition: true }", "no module");
    assert_refused("import \"pe\" rule pe { condition: true }", "imported module");
    assert_refused(
        "rule a { condition: true } rule r { condition: 1 of (a*) } rule ab { condition: true }",
        "later",
    );
}

#[test]
fn nesting_past_the_limit_is_refused() {
    for (open, close) in [("(", ")"), ("not ", ""), ("1 + ", ""), ("uint8(", ")"), ("-", "")] {
        assert_refused(&rule("", &format!("{}1{}", open.repeat(5000), close.repeat(5000))), "128 deep");
    }
    let chain: String =
        (1..200).map(|number| format!("rule r{number} {{ condition: r{} }}", number - 1)).collect();
    assert_refused(&format!("rule r0 {{ condition: true }} {chain}"), "128 deep");
    assert_refused(&rule(&format!("$a = /^{}/", "a?".repeat(200)), "$a"), "can match nothing");
}

/// The answers are those of libyara 4.5.
#[test]
fn what_only_libyara_accepts_has_its_meaning() {
    let cases = [
        ("$a = /a*/", "#a == 4 and !a[1] == 0 and !a[2] == 2", "xaab"),
        ("$a = /a*/", "not $a", ""),
        ("$a = /^(x|)b?/", "#a == 1 and !a == 1", "xaab"),
        ("$a = /\\b(ab)*/", "#a == 3 and @a[3] == 3", "ab ab"),
        ("$a = /a{b\\y[\\w-.]{1, 2}{/", "$a", "a{by-.{"),
        ("$a = /[[]a{,}]/", "$a", "[aa]"),
        ("$a = \"a\" base64", "$a", "YQ=="),
        ("", "/a/ and not 1 of (r*)", ""),
    ];
    for (strings, condition, input) in cases {
        let scanner = Scanner::new(compile_yara(&rule(strings, condition)).unwrap(), ScanOptions::default());
        assert_eq!(
            scan_every_way(&scanner, input.as_bytes()).verdict,
            Verdict::Infected,
            "{strings} {condition}"
        );
    }
}

#[test]
fn check_warns_of_what_libyara_reads_otherwise() {
    let cases = [
        ("hash.md5(0, 100) == \"\"", true),
        ("hash.md5(1, filesize) == \"\"", true),
        ("hash.md5(0, filesize) == \"\" and hash.sha1(filesize - 9, 9) == \"\"", false),
        ("filesize > 99 and hash.md5(0, 100) == \"\"", false),
        ("string.to_int(\"0x10\") == 16", true),
        ("string.to_int(filename) == 16", true),
        ("string.to_int(\"10\") == string.to_int(filename, 16)", false),
        ("filename matches /[[:alpha:]]/", true),
        ("filename matches /[a-z]{1,2}\\./", false),
        ("filesize * 0.1 == 0.3", true),
        ("macho.magic == macho.MH_MAGIC", true),
    ];
    let sandbox = Sandbox::new();
    for (condition, warns) in cases {
        sandbox.write("r.yar", rule("", condition));
        let checked = sandbox.run(&["check", "r.yar"]);
        assert_eq!(
            (checked.code, checked.stderr.contains("libyara")),
            (0, warns),
            "{condition}: {checked:?}"
        );
    }
    assert_eq!(sandbox.pipe(&["scan", "--no-summary", "-s", "r.yar", "-"], b"").stderr, "");
}
