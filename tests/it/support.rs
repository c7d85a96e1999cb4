//! What the tests of the `sigsieve` command share.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use sigsieve::{LoadError, LoadOptions, Loaded, Report, ScanOptions, Scanner};

/// A harmless marker.
pub const MARK: &[u8] = b"SIEVE-MARK";
/// A signature for [`MARK`].
pub const MARK_TOML: &str = "[[signature]]\nname = \"Test.Marker\"\ntext = \"SIEVE-MARK\"\n";

/// A temporary folder in which commands run, with a cache of its own.
pub struct Sandbox(tempfile::TempDir);

/// What a command printed, and how it ended.
#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    /// Standard output as one JSON value a line.
    pub fn records(&self) -> Vec<serde_json::Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file, and the folders above it.
    pub fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }

    /// Loads signature files of these names and contents.
    pub fn load(&self, files: &[(&str, &[u8])]) -> Result<Loaded, LoadError> {
        let mut options = LoadOptions::default();
        options.sources = files.iter().map(|(name, content)| self.write(name, content)).collect();
        sigsieve::load(&options)
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sigsieve"));
        command.args(args).current_dir(self.0.path()).env("XDG_CACHE_HOME", self.path(".cache"));
        // The machine's own config and proxies must not reach a test.
        command.env("SIGSIEVE_CONFIG", "/dev/null").env("no_proxy", "*");
        command
    }

    pub fn run(&self, args: &[&str]) -> Ran {
        self.pipe(args, b"")
    }

    /// Runs the command with `input` on a pipe.
    pub fn pipe(&self, args: &[&str], input: &[u8]) -> Ran {
        let mut command = self.command(args);
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // The command may stop reading at its first detection.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ran {
            code: output.status.code().expect("ended by a signal"),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

/// A scanner that reports every match of one signature file.
pub fn scanner_of(name: &str, signatures: impl AsRef<[u8]>) -> Scanner {
    let loaded =
        Sandbox::new().load(&[(name, signatures.as_ref())]).unwrap_or_else(|error| panic!("{error}"));
    let mut options = ScanOptions::default();
    options.all_matches = true;
    Scanner::new(loaded.database, options)
}

/// Scans `bytes` from memory, from a reader and pushed in small pieces, and requires one answer.
pub fn scan_every_way(scanner: &Scanner, bytes: &[u8]) -> Report {
    let whole = scanner.scan_bytes(bytes);
    let mut stream = scanner.stream(Path::new(""));
    bytes.chunks(7).for_each(|chunk| stream.feed(chunk));
    for (route, other) in [("reader", scanner.scan_reader(bytes, Path::new(""))), ("pushed", stream.finish())]
    {
        assert_eq!(
            (other.verdict, &other.detections),
            (whole.verdict, &whole.detections),
            "{route}: {other:?}"
        );
    }
    whole
}

/// The names of the signatures that matched.
pub fn names(report: &Report) -> Vec<&str> {
    report.detections.iter().map(|found| found.info.name.as_str()).collect()
}

/// A text file in the encodings and line endings that editors save.
pub fn as_people_save(text: &str) -> [Vec<u8>; 4] {
    let windows = text.replace('\n', "\r\n");
    let wide =
        |bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{windows}").encode_utf16().flat_map(bytes).collect();
    [format!("\u{feff}{text}").into(), wide(u16::to_le_bytes), wide(u16::to_be_bytes), windows.into()]
}

/// A PE file with no code: `content` is its one section, at offset 0x200, and is entered 16 bytes in.
pub fn pe(content: &[u8]) -> Vec<u8> {
    let mut file = vec![0; 0x200];
    let size = content.len().next_multiple_of(0x200) as u32;
    let fields = [
        (0, 0x5a4d),
        (0x3c, 0x40),
        (0x40, 0x4550),
        (0x44, 0x1_014c),
        (0x54, 0x102_00e0),
        (0x58, 0x10b),
        (0x68, 0x1010),
        (0x78, 0x1000),
        (0x7c, 0x200),
        (0x94, 0x200),
        (0xb4, 16),
        (0x140, size),
        (0x144, 0x1000),
        (0x148, size),
        (0x14c, 0x200),
    ];
    fields.iter().for_each(|&(at, value)| file[at..at + 4].copy_from_slice(&u32::to_le_bytes(value)));
    file.extend(content);
    file.resize(0x200 + size as usize, 0);
    file
}
