//! ClamAV's databases. The expected answers are clamscan's.

mod containers;

use md5::{Digest, Md5};
use sigsieve::Verdict;

use crate::containers::build::zip;
use crate::support::{MARK, Sandbox, as_people_save, names, pe, scan_every_way, scanner_of};

/// Each case is a line of a database, an input that it matches, and one that it does not.
fn check(file: &str, cases: &[(&str, &[u8], &[u8])]) {
    for &(line, hit, miss) in cases {
        let scanner = scanner_of(file, line);
        assert_eq!(names(&scan_every_way(&scanner, hit)), ["T"], "{line}");
        assert_eq!(scan_every_way(&scanner, miss).verdict, Verdict::Clean, "{line}");
    }
}

#[test]
fn bodies() {
    check("t.db", &[("T=41424344", b"xABCD", b"ABCx")]);
    check(
        "t.ndb",
        &[
            ("T:0:*:4142??4?4344", b"ABxACD", b"ABxaCD"),
            ("T:0:*:4142{2-3}4344", b"AB...CD", b"AB....CD"),
            ("T:0:*:4142{-1}4344*4546", b"ABCD...EF", b"EF ABCD"),
            ("T:0:*:4142(43|4444)45", b"ABDDE", b"ABDE"),
            ("T:0:*:4142!(43|44)45", b"ABXE", b"ABDE"),
            ("T:0:*:(B)41424344(L)", b"x ABCD\ny", b"xABCD\ny"),
            ("T:0:2,1:41424344", b"...ABCD", b"....ABCD"),
            ("T:0:EOF-5:41424344", b"..ABCD.", b"..ABCD.."),
            ("T:3:*:3c623e6869", b"<html><B>\n HI", b"<b>hi"),
            ("T:7:*:6f6e652074776f", b"ONE \r\n Two", b"<html>one two"),
            ("T:7:*:766172206e303030", b"<script>var secret;</script>", b"var secret;"),
            ("T:10:*:41424344", b"%PDF-1.4\nABCD", b"ABCD"),
        ],
    );
}

#[test]
fn offsets_in_executables() {
    let at = |offset: usize| pe(&[&vec![b'.'; offset][..], b"ABCD"].concat());
    check(
        "t.ndb",
        &[
            ("T:1:EP+4:41424344", &at(20), &at(21)),
            ("T:1:EP-4,2:41424344", &at(14), &at(15)),
            ("T:1:S0+3:41424344", &at(3), &at(4)),
            ("T:1:SL+3:41424344", &at(3), &at(2)),
            ("T:1:SE0:41424344", &at(99), &[&pe(b"x")[..], b"....ABCD"].concat()),
        ],
    );
}

#[test]
fn logical_signatures() {
    check(
        "t.ldb",
        &[
            ("T;Target:0;0&1;4141;4242", b"BB AA", b"AA"),
            ("T;Target:0;0&1|2;4141;4242;4343", b"AA CC", b"CC"),
            ("T;Target:0;(0&1|2);4141;4242;4343", b"CC", b"AA"),
            ("T;Target:0;(0|1&2);4141;4242;4343", b"AA CC", b"AA"),
            ("T;Target:0;0>1&1=0;4142;4343", b"AB AB", b"AB AB CC"),
            ("T;Target:0;(0|1|2)>2,2;4142;4344;4546", b"AB AB CD", b"AB AB AB"),
            ("T;Target:0;0=2,&1i;4142;4343", b"AB AB CC", b"AB CC"),
            ("T;Target:0;0;414243::iw", b"a\0B\0c\0", b"ABC"),
            ("T;Target:0;0;414243::f", b"(ABC)", b"xABC"),
            ("T;Target:0,FileSize:4-5;0;4142", b"AB..", b"AB...."),
            ("T;Engine:81-255,Target:0;1;4142;0/(\\d)x\\1(?!y)/", b"AB 7x7", b"AB 7x7y 7x8"),
            ("T;Engine:81-255,Target:0;1;4142;0/^c[\\p{L}]$/im", b"AB\nCd\n", b"\nCd\n"),
            ("T;Engine:81-255,Target:0;1;4142;0(>>2#ib1#>99)", b"ABz", b"AB0"),
            ("T;Engine:81-255,Target:0,Container:CL_TYPE_ZIP;0;4142", &zip(&[("a", b"AB")]), b"AB"),
            (
                "T;Engine:81-255,Target:0,Intermediates:CL_TYPE_ZIP>CL_TYPE_ZIP;0;4142",
                &zip(&[("z", &zip(&[("a", b"AB")]))]),
                &zip(&[("a", b"AB")]),
            ),
        ],
    );
}

#[test]
fn member_metadata() {
    check(
        "t.cdb",
        &[("T:CL_TYPE_ZIP:*:\\.exe$:*:2-9:0:*:*:*", &zip(&[("a.exe", b"AB")]), &zip(&[("a.txt", b"AB")]))],
    );
}

#[test]
fn hashes() {
    let (digest, program) = (hex::encode(Md5::digest(MARK)), pe(MARK));
    let section = hex::encode(Md5::digest(&program[0x200..]));
    check(
        "t.hdb",
        &[(&format!("{digest}:10:T"), MARK, b"SIEVE-MARX"), (&format!("{digest}:*:T:73"), MARK, b"x")],
    );
    check("t.mdb", &[(&format!("512:{section}:T"), &program, &pe(b"other"))]);
}

#[test]
fn allow_lists_silence_a_name_or_a_file_and_nothing_else() {
    let sandbox = Sandbox::new();
    sandbox.write("db/a.ndb", "One:0:*:53494556\nTwo:0:*:4d41524b\nThree:0:*:6f74686572\n");
    sandbox.write("db/a.ign2", "One\n");
    sandbox.write("db/a.fp", format!("{}:5:Fine\n", hex::encode(Md5::digest("other"))));
    let scan =
        |input| sandbox.pipe(&["scan", "--all-matches", "--no-summary", "-s", "db", "-"], input).stdout;
    assert_eq!(
        [scan(MARK), scan(b"other"), scan(b"others")],
        ["stdin: Two FOUND\n", "", "stdin: Three FOUND\n"]
    );
}

#[test]
fn unwanted_applications_are_found_only_on_request() {
    let sandbox = Sandbox::new();
    sandbox.write("db/a.ndb", "Other:0:*:deadbeef\n");
    sandbox.write("db/a.ndu", "PUA.Mark:0:*:4d41524b\n");
    assert_eq!(sandbox.pipe(&["scan", "-s", "db", "-"], MARK).code, 0);
    assert_eq!(sandbox.pipe(&["scan", "--detect-pua", "-s", "db", "-"], MARK).code, 1);
}

#[test]
fn what_is_unsupported_is_left_out_whole_and_counted() {
    let lines = b"A;Target:1,IconGroup1:X;0;4142\nB;Engine:9000-9999,Target:0;0;4142\nC;Target:0;0;4344\nD;Target:0;0;41::i*42::i\n";
    let loaded = Sandbox::new().load(&[("t.ldb", lines)]).unwrap();
    assert_eq!(
        (loaded.counts.total_loaded(), loaded.counts.total_unsupported(), loaded.problems.len()),
        (1, 2, 1)
    );
    assert_eq!(loaded.counts.unsupported["icons"], 1);
}

#[test]
fn each_malformed_line_is_named() {
    let Err(error) = Sandbox::new().load(&[("t.ndb", b"A:0:*:4142\nB:0:*:41zz\nC:0\n")]) else { panic!() };
    assert_eq!(error.problems.iter().map(|problem| problem.line).collect::<Vec<_>>(), [2, 3]);
}

#[test]
fn files_load_as_people_save_them() {
    for saved in as_people_save("# note\n\nT:0:*:4D41524b\n") {
        assert_eq!(names(&scanner_of("t.ndb", saved).scan_bytes(MARK)), ["T"]);
    }
}

#[test]
fn a_pcre_that_runs_out_of_backtracks_is_incomplete() {
    let scanner = scanner_of("t.ldb", "T;Engine:81-255,Target:0;1;6161;0/^(a|aa)*(?=a)\\1b$/");
    assert_eq!(scanner.scan_bytes(&[&[b'a'; 90][..], b"c\naab"].concat()).verdict, Verdict::Clean);
    let scanner = scanner_of("t.ldb", "T;Engine:81-255,Target:0;1;6161;0/^(a|aa)*\\1(?!b)b/");
    assert_eq!(scanner.scan_bytes(&[&[b'a'; 90][..], b"b"].concat()).verdict, Verdict::Incomplete);
}

fn all_names(files: &[(&str, &[u8])], input: &[u8]) -> Vec<String> {
    let mut options = sigsieve::ScanOptions::default();
    options.all_matches = true;
    let scanner = sigsieve::Scanner::new(Sandbox::new().load(files).unwrap().database, options);
    names(&scan_every_way(&scanner, input)).into_iter().map(str::to_owned).collect()
}

#[test]
fn a_handler_type_is_a_detection_and_another_reading() {
    let logical = "ToPdf;Engine:51-255,HandlerType:CL_TYPE_PDF,Target:0;0;41424344\n\
                   ToGif;Engine:51-255,HandlerType:CL_TYPE_GRAPHICS,Target:0;0;41424344\n";
    let files = [("t.ldb", logical.as_bytes()), ("t.ndb", b"InPdf:10:*:45464748")];
    assert_eq!(all_names(&files, b"\0\x01ABCD EFGH"), ["ToPdf", "ToGif", "InPdf"]);
    assert_eq!(all_names(&files, b"\0\x01EFGH"), [""; 0]);
}

#[test]
fn a_magic_number_gives_a_type_and_is_no_detection() {
    let types =
        "0:0:4d59504446:Mine:CL_TYPE_ANY:CL_TYPE_PDF\n1:*:414e59??504446:Any:CL_TYPE_ANY:CL_TYPE_PDF\n";
    let files = [("t.ftm", types.as_bytes()), ("t.ndb", b"InPdf:10:*:45464748")];
    assert_eq!(all_names(&files, b"MYPDF EFGH"), ["InPdf"]);
    assert_eq!(all_names(&files, b"..ANY.PDF EFGH"), ["InPdf"]);
    assert_eq!(all_names(&files, b".MYPDF EFGH"), [""; 0]);
    assert_eq!(all_names(&files, b"MYPDF and no more"), [""; 0]);
}

#[test]
fn an_allowed_hash_of_the_normalised_page_silences_its_matches() {
    let normalised = b"<html>some <b>marker</b>";
    let allowed = format!("{}:{}:ok", hex::encode(Md5::digest(normalised)), normalised.len());
    let files = [("t.fp", allowed.as_bytes()), ("t.ndb", b"T:0:*:3c623e6d61726b6572")];
    assert_eq!(all_names(&files, b"<HTML>\nSome  <B>Marker</B>"), [""; 0]);
    assert_eq!(all_names(&files, b"<HTML>\nOther <B>Marker</B>"), ["T"]);
}
